"""Devices whose motions and responses are known, each with a ratio of scales to choose.

The truths share no code with heomss. `spread` runs from 0 to 1 over six decades of that ratio.
"""

import functools

import numpy as np
from scipy.integrate import quad, trapezoid
from scipy.linalg import expm
from scipy.special import expit, jv

import heomss as hs

a, b = hs.fermions(2)
n_a, n_b = a.T @ a, b.T @ b


class Device:
    """Each kind of result is a method, which gives its values, their bars and the truth."""

    slack = 1e-5  # the truth's own relative error

    @functools.cached_property
    def state(self):
        return hs.steady_state(self.model)

    def asked(self, name, *arguments):
        return [getattr(x, name)(*arguments) for x in (self.state, self.state.error)]

    def slowest(self):
        return [x.rates for x in self.asked("relaxation_rates", 1)]


class Level(Device):
    """Two spins of a level in flat bands, from T = Γ/30 to 30,000 Γ.

    An interaction of 10⁻⁶ Γ changes no number, but keeps heomss from its shortcuts.
    """

    def __init__(self, rng, spread):
        self.temperature = 10 ** (6 * spread) / 30
        scale, share = 1 + self.temperature, rng.uniform(0.2, 0.8)
        self.energy, bias = scale * rng.uniform(-2, 2), scale * rng.uniform(0.3, 2)
        self.couplings, self.biases = np.array([share, 1 - share]), np.array([bias, -bias])
        self.leads = [
            hs.Lead(name, [a, b], hs.Flat(coupling), self.temperature, own)
            for name, coupling, own in zip("LR", self.couplings, self.biases, strict=True)
        ]
        self.model = self.at(self.energy)
        self.omega = np.array([0.3, 1.0, 3.0]) * rng.uniform(0.7, 1.4)
        steps = np.sinh(np.linspace(-19, 19, 20001))
        self.grid = np.unique([x + 0.1 * steps for x in (self.energy, *self.biases)])

    def at(self, energy):
        return hs.Model(energy * (n_a + n_b) + 1e-6 * n_a @ n_b, self.leads)

    def green(self, shift=0.0):
        return 1 / (self.grid + shift - self.energy + 1j)

    def filled(self, shift=0.0):
        return expit((np.c_[self.biases] - self.grid - shift) / self.temperature)

    def integral(self, values):
        return trapezoid(values, self.grid) / (2 * np.pi)

    def occupied(self):
        return 2 * self.couplings @ self.filled() * abs(self.green()) ** 2

    def scattered(self, shift=0.0):
        """The amplitudes into lead L."""
        widths = np.c_[np.sqrt(self.couplings[0] * self.couplings)]
        return np.c_[[1, 0]] - 2j * widths * self.green(shift)

    def transient(self):
        times = 1 / self.omega
        motion = hs.evolve(self.model, [1, 0, 0, 0], times)
        arrived = abs(1 - np.exp(1j * np.c_[times] / self.green())) ** 2
        return (
            motion.expect(n_a),
            motion.error.expect(n_a),
            self.integral(self.occupied() * arrived),
        )

    def spectrum(self):
        omega = np.append(self.energy + self.omega - 1, self.biases)
        true = 1 / ((omega - self.energy) ** 2 + 1) / np.pi
        return *self.asked("spectral_function", a, omega), true

    def noise(self):
        def true(omega):  # Büttiker, Phys. Rev. B 45, 3807 (1992)
            paths = self.scattered().conj()[:, None] * self.scattered(omega)
            paths[0, 0] -= 1
            f, g = self.filled()[:, None], self.filled(omega)
            return self.integral((abs(paths) ** 2 * (f + g - 2 * f * g)).sum(axis=(0, 1)))

        both = zip(
            self.asked("noise", "L", "L"), self.asked("noise", "L", "L", self.omega), strict=True
        )
        return *(np.append(*x) for x in both), [true(x) for x in (0.0, *self.omega)]

    def response(self):
        chi, admittance = [], []
        for omega in self.omega:
            chi.append(self.occupied() * (self.green(omega) + self.green(-omega).conj()))
            passing = 1 - self.scattered()[0].conj() * self.scattered(omega)[0]
            admittance.append(2 * passing * (self.filled() - self.filled(omega))[0] / omega)
        asked = (
            self.asked("susceptibility", n_a, self.omega),
            self.asked("admittance", "L", "L", self.omega),
        )
        return *(np.append(*x) for x in zip(*asked, strict=True)), self.integral(chi + admittance)

    def periodic(self):
        frequency, swing, orders = 2 * (1 + self.temperature), self.omega[1], np.arange(-9, 10)
        state = hs.periodic_state(
            lambda t: self.at(self.energy + swing * frequency * np.cos(frequency * t)),
            2 * np.pi / frequency,
        )
        windows = [-np.diff(self.filled(n * frequency), axis=0)[0] for n in orders]
        passing = 8 * self.couplings.prod() * abs(self.green()) ** 2
        true = jv(orders, swing) ** 2 @ self.integral(passing * windows)  # Tien and Gordon
        return state.current("L"), state.error.current("L"), true


class DoubleDot(Device):
    """A bias far above all energies, where Lindblad's equation is exact. Rates reach 10⁻⁶."""

    slack = 1e-3

    def __init__(self, rng, spread):
        self.coupling, self.hopping = 10 ** (-6 * spread), rng.uniform(0.05, 0.3)
        self.detuning = rng.uniform(1, 3)
        self.couplings = self.coupling * np.array([1.0, 10 ** rng.uniform(-1.5, 0)])
        self.hamiltonian = self.detuning * (n_a - n_b) / 2 + 2 * n_a @ n_b
        self.hamiltonian += self.hopping * (a.T @ b + b.T @ a)
        self.leads = [
            hs.Lead(name, s, hs.Flat(coupling), 1e3, bias)
            for name, s, coupling, bias in zip(
                "LR", (a, b), self.couplings, (3e4, -3e4), strict=True
            )
        ]
        self.model = hs.Model(self.hamiltonian, self.leads)
        self.gap = np.hypot(self.detuning, 2 * self.hopping)
        self.omega = np.array([0.3 * self.coupling, 3 * self.coupling, self.gap + self.coupling])
        self.one, self.trace = np.eye(4), np.eye(4).ravel()
        self.jump = 2 * self.couplings[1] * np.kron(b, b)
        self.generator = self.lindblad()
        self.rho = np.linalg.solve(self.generator + np.outer(self.trace, self.trace), self.trace)

    def commutator(self, x):
        return -1j * (np.kron(x, self.one) - np.kron(self.one, x.T))

    def lindblad(self, sign=1):
        """An odd operator has `sign` = −1."""
        total = self.commutator(self.hamiltonian)
        for coupling, c in zip(self.couplings, (a.T, b), strict=True):
            loss = np.kron(c.T @ c, self.one) + np.kron(self.one, c.T @ c)
            total = total + coupling * (2 * sign * np.kron(c, c) - loss)
        return total

    def after(self, source, omega, sign=1):
        return -np.linalg.solve(self.lindblad(sign) + 1j * omega * np.eye(16), source)

    def transient(self):
        times = np.array([1.0, 3.0, 10.0])  # and one run to the end, past all oscillations
        times = times if self.coupling < 1e-2 else np.append(times, 100 / self.coupling)
        motion = hs.evolve(self.model, a.T @ self.one[0], times)
        start = np.outer(*[a.T @ self.one[0]] * 2).ravel()
        true = [n_b.ravel() @ expm(self.generator * t) @ start for t in times]
        return motion.expect(n_b), motion.error.expect(n_b), true

    def spectrum(self):
        omega, rho = self.gap / 2 + self.coupling * np.array([0, 1, 10]), self.rho.reshape(4, 4)
        source = (a.T @ rho + rho @ a.T).ravel()
        true = [(a.T.ravel() @ self.after(source, x, -1)).real / np.pi for x in omega]
        return *self.asked("spectral_function", a, omega), true

    def noise(self):
        current = self.trace @ self.jump @ self.rho
        source = self.jump @ self.rho - current * self.rho
        true = [current + 2 * self.trace @ self.jump @ self.after(source, x) for x in self.omega]
        return *self.asked("noise", "R", "R", self.omega), np.real(true)

    def response(self):
        source = self.commutator(n_a) @ self.rho
        true = [n_a.ravel() @ self.after(source, x) for x in self.omega]
        return *self.asked("susceptibility", n_a, self.omega), true

    def relaxation(self):
        number = (n_a + n_b).diagonal()
        even = (number == np.c_[number]).ravel()
        values = np.linalg.eigvals(self.generator[np.ix_(even, even)])
        return *self.slowest(), -values[abs(values).argsort()[1]].real

    def periodic(self, photons=4, most=20):
        frequency, gate = self.gap / photons, 0.2 * self.gap * (n_a - n_b) / 2
        state = hs.periodic_state(
            lambda t: hs.Model(self.hamiltonian + np.cos(frequency * t) * gate, self.leads),
            2 * np.pi / frequency,
        )
        orders = np.arange(-most, most + 1)
        floquet = np.kron(np.eye(len(orders)), self.generator)
        floquet -= 1j * frequency * np.kron(np.diag(orders), np.eye(16))
        floquet += np.kron(abs(orders - np.c_[orders]) == 1, self.commutator(gate) / 2)
        floquet[16 * most] = np.kron(orders == 0, self.trace)
        rho = np.linalg.solve(floquet, np.eye(len(floquet))[16 * most]).reshape(-1, 16)[most]
        return state.current("L"), state.error.current("L"), self.trace @ self.jump @ rho


class BlockadedSpin(Device):
    """A spin that only cotunnelling turns, at Korringa's rate: from 10⁻⁵ T down to 10⁻¹¹ T."""

    def __init__(self, rng, spread):
        charging = 10 ** rng.uniform(2, 2.5)
        coupling = charging * 10 ** (-3 - 3 * spread)
        self.rate = 64 * (coupling / charging) ** 2 / np.pi
        self.slack = 100 / charging**2 + 100 * coupling / charging  # the next orders of both
        lead = hs.Lead("L", [a, b], hs.Lorentzian(coupling, 2 * charging), 1.0)
        self.model = hs.Model(charging * (n_a @ n_b - (n_a + n_b) / 2), [lead])
        self.turns = np.array([0.3, 1.0, 3.0])

    def transient(self):
        motion = hs.evolve(self.model, n_a - n_a @ n_b, self.turns / self.rate)
        return motion.expect(n_a - n_b), motion.error.expect(n_a - n_b), np.exp(-self.turns)

    def response(self):
        curie = -1 / (1 - 1j * self.turns)
        return *self.asked("susceptibility", n_a - n_b, self.turns * self.rate), curie

    def relaxation(self):
        return *self.slowest(), self.rate


class Dephasing(Device):
    """A qubit whose phonons only dephase it, for 1 to 10⁶ of their periods. Its coherence lasts."""

    def __init__(self, rng, spread):
        self.spectrum_of_bath = hs.Ohmic(rng.uniform(0.05, 0.3), 2.0, 3)
        self.temperature, self.end = rng.uniform(0.3, 1.0), 10 ** (6 * spread)
        self.splitting = rng.uniform(0, 30) / self.end

    def transient(self):
        def density(omega):
            own = self.spectrum_of_bath(np.array([omega + 1e-30]))[0]
            return (
                4
                / np.pi
                * own
                / (omega + 1e-30) ** 2
                / np.tanh((omega + 1e-30) / (2 * self.temperature))
            )

        z, x, times = np.diag([1.0, -1.0]), 1 - np.eye(2), self.end * np.array([0.5, 1.0])
        bath = hs.BosonBath("phonons", z, self.spectrum_of_bath, self.temperature)
        model = hs.Model(self.splitting * z / 2, [], bosons=[bath])
        motion = hs.evolve(model, np.ones(2) / np.sqrt(2), times)
        lost = [
            quad(density, 0, 80)[0] - quad(density, 0, 80, weight="cos", wvar=t)[0] for t in times
        ]
        return (
            motion.expect(x),
            motion.error.expect(x),
            np.cos(self.splitting * times) / np.exp(lost),
        )
