"""Seeded random interacting devices. The same seed always gives the same device."""

import dataclasses
import itertools

import numpy as np

import heomss as hs

a, b = hs.fermions(2)
n_a, n_b = a.T @ a, b.T @ b


def observables(model):
    """The occupations of the first and the last mode, and their product."""
    modes = hs.fermions(len(model.hamiltonian).bit_length() - 1)
    first, second = (f.T @ f for f in (modes[0], modes[-1]))
    return {"first": first, "second": second, "both": first @ second}


def device(seed, kinds):
    """The kind's name and the model."""
    kind = kinds[seed % len(kinds)]
    return kind.__name__, kind(np.random.default_rng(seed))


def spread(rng, low, high):
    """Even in the logarithm."""
    return low * (high / low) ** rng.random()


def dot(level, repulsion, field=0.0):
    return level * (n_a + n_b) + repulsion * n_a @ n_b + field / 2 * (n_a - n_b)


def leads(operators, couplings, widths, temperatures, biases):
    columns = np.broadcast_arrays(couplings, widths, temperatures, biases)
    rows = zip("LR", operators, *columns, strict=True)
    return [hs.Lead(name, s, hs.Lorentzian(c, w), t, v) for name, s, c, w, t, v in rows]


def kondo(rng):
    """A cold dot in equilibrium, from mixed valence to the Kondo regime."""
    repulsion, share = rng.uniform(2, 8), rng.uniform(0.2, 0.8)
    field = spread(rng, 0.03, 0.5) * rng.integers(2)
    hamiltonian = dot(-repulsion * rng.uniform(0.05, 0.6), repulsion, field)
    baths = ([share, 1 - share], rng.uniform(5, 20), spread(rng, 0.005, 0.5), 0.0)
    return hs.Model(hamiltonian, leads([[a, b]] * 2, *baths))


def biased(rng):
    """A strongly coupled dot under bias."""
    repulsion, share, voltage = rng.uniform(1.5, 7), rng.uniform(0.25, 0.75), spread(rng, 0.3, 5)
    hamiltonian = dot(-repulsion * rng.uniform(-0.2, 0.7), repulsion)
    baths = (rng.uniform(4, 10), spread(rng, 0.1, 1), [voltage / 2, -voltage / 2])
    return hs.Model(hamiltonian, leads([[a, b]] * 2, [share, 1 - share], *baths))


def blockade(rng):
    """A weakly coupled dot in a field, in or near a Coulomb diamond."""
    repulsion, coupling = spread(rng, 10, 50), spread(rng, 0.02, 0.5)
    field, voltage = rng.uniform(0, 0.2) * repulsion, rng.uniform(0.05, 0.7) * repulsion
    hamiltonian = dot(-repulsion * rng.uniform(-0.2, 0.7), repulsion, field)
    baths = (coupling * rng.uniform(0.5, 1.5, 2), repulsion * spread(rng, 1, 4), 1.0, [voltage, 0])
    return hs.Model(hamiltonian, leads([[a, b]] * 2, *baths))


def uneven(rng):
    """A dot between leads that differ in coupling, width and temperature."""
    repulsion = rng.uniform(2, 10)
    hamiltonian = dot(-repulsion * rng.uniform(-0.3, 0.7), repulsion, rng.uniform(0, 1))
    couplings, temperatures = ([spread(rng, *x) for _ in "LR"] for x in ((0.05, 0.7), (0.3, 2)))
    baths = (couplings, rng.uniform(4, 12, 2), temperatures, rng.uniform(-2, 2, 2))
    return hs.Model(hamiltonian, leads([[a, b]] * 2, *baths))


def double_dot(rng, pairing=0.0):
    """Two sites with hopping and repulsion, each on its own lead. One in four has no bias."""
    repulsion = rng.uniform(1, 8)
    bond = spread(rng, 0.3, 3) * a.T @ b + pairing * a @ b
    hamiltonian = dot(-repulsion * rng.uniform(-0.2, 1.2), repulsion, rng.uniform(-1, 1))
    biases = rng.uniform(0.2, 3, 2) * [1, -1] * (rng.random() > 0.25)
    baths = (
        [spread(rng, 0.1, 1.5) for _ in "LR"],
        rng.uniform(4, 12),
        spread(rng, 0.03, 1),
        biases,
    )
    return hs.Model(hamiltonian + bond + bond.conj().T, leads([a, b], *baths))


def pairing(rng):
    """The same with a superconductor between the sites: a short Kitaev chain."""
    return double_dot(rng, spread(rng, 0.3, 3) * np.exp(2j * np.pi * rng.random()))


KINDS = (kondo, biased, blockade, uneven, double_dot, pairing)


def kondo_biased(rng, flat=False):
    """A Kondo dot under a bias that is small beside its coupling, in a field for one in two."""
    repulsion, share, voltage = rng.uniform(3, 8), rng.uniform(0.2, 0.8), spread(rng, 0.05, 1)
    field = voltage * rng.uniform(0.3, 1.5) * rng.integers(2)
    hamiltonian = dot(-repulsion * rng.uniform(0.2, 0.6), repulsion, field)
    baths = (rng.uniform(5, 30), voltage * spread(rng, 0.03, 1), [voltage / 2, -voltage / 2])
    own = leads([[a, b]] * 2, [share, 1 - share], *baths)
    if flat:
        own = [dataclasses.replace(x, band=hs.Flat(x.band.coupling)) for x in own]
    return hs.Model(hamiltonian, own)


def flat(rng):
    """The same between flat bands."""
    return kondo_biased(rng, flat=True)


def valley(rng):
    """Cotunnelling, under wide bands and with a coupling from 10⁻³ T to T."""
    repulsion, coupling = spread(rng, 30, 300), spread(rng, 1e-3, 1)
    field, voltage = spread(rng, 1, 0.2 * repulsion), spread(rng, 1, 0.3 * repulsion)
    hamiltonian = dot(-repulsion * rng.uniform(0.3, 0.6), repulsion, field)
    couplings = coupling * np.array([1, spread(rng, 0.03, 1)])
    baths = (couplings, repulsion * spread(rng, 3, 100), 1.0, [voltage / 2, -voltage / 2])
    return hs.Model(hamiltonian, leads([[a, b]] * 2, *baths))


def three_sites(rng):
    """A Kitaev chain of 8 states with repulsion, under wide bands."""
    modes, repulsion = hs.fermions(3), rng.uniform(0.2, 2)
    hamiltonian = sum((rng.normal(0, 0.4) - repulsion * rng.random()) * f.T @ f for f in modes)
    for f, g in itertools.pairwise(modes):
        bond = f.T @ g + rng.uniform(0.5, 1.2) * f @ g
        hamiltonian = hamiltonian + bond + bond.T + repulsion * f.T @ f @ g.T @ g
    temperature = spread(rng, 0.05, 0.3)
    baths = (temperature * spread(rng, 0.05, 2), spread(rng, 30, 1000), temperature)
    return hs.Model(hamiltonian, leads(modes[::2], *baths, [spread(rng, 0.1, 3), 0]))


HARD_KINDS = (kondo_biased, flat, valley, three_sites)


def long_chain(rng, pairing=0.0):
    """Five sites with disorder and repulsion, 32 states, from weak to moderate coupling."""
    modes, repulsion = hs.fermions(5), rng.uniform(0.5, 4)
    hamiltonian = sum((rng.normal(0, 0.5) - repulsion * rng.random()) * f.T @ f for f in modes)
    for f, g in itertools.pairwise(modes):
        bond = f.T @ g + pairing * f @ g
        hamiltonian = hamiltonian + bond + bond.T + repulsion * f.T @ f @ g.T @ g
    temperature = spread(rng, 0.1, 0.6)
    couplings = temperature * spread(rng, 0.05, 1) * rng.uniform(0.5, 1, 2)
    baths = (couplings, rng.uniform(6, 15), temperature, [spread(rng, 0.2, 3), 0])
    return hs.Model(hamiltonian, leads([modes[0], modes[-1]], *baths))


def paired_chain(rng):
    """The same with pairing."""
    return long_chain(rng, rng.uniform(0.3, 1.2))


LARGE_KINDS = (long_chain, paired_chain)


def warm_pair(rng):
    """A double dot at moderate coupling, for a jump, bosons or a drive to act on."""
    repulsion, temperature = rng.uniform(0, 4), spread(rng, 0.3, 1.5)
    hamiltonian = dot(-repulsion * rng.uniform(-0.2, 0.7), repulsion, rng.uniform(-2, 2))
    baths = (
        spread(rng, 0.03, 0.4),
        rng.uniform(3, 8),
        temperature,
        rng.uniform(0.2, 2, 2) * [1, -1],
    )
    return hs.Model(hamiltonian + spread(rng, 0.2, 1) * (a.T @ b + b.T @ a), leads([a, b], *baths))


def jumps(rng):
    """With dephasing, relaxation and loss."""
    own = [hs.Jump(x, spread(rng, 0.01, 1)) for x in (n_a - n_b, b.T @ a, b)]
    return dataclasses.replace(warm_pair(rng), jumps=own)


def bosons(rng):
    """With phonons of one of three spectra, which shake the detuning."""
    model, strength, frequency = warm_pair(rng), spread(rng, 0.01, 0.3), spread(rng, 0.5, 3)
    spectrum = [
        hs.Drude(strength, frequency),
        hs.Underdamped(frequency * (2 * strength) ** 0.5, spread(rng, 0.1, 1), frequency),
        hs.Ohmic(strength / frequency, frequency),
    ][rng.integers(3)]
    bath = hs.BosonBath("phonons", n_a - n_b, spectrum, model.leads[0].temperature)
    return dataclasses.replace(model, bosons=[bath])


def driven(rng):
    """With a gate and a bias that oscillate."""
    model, frequency, (gate, voltage) = warm_pair(rng), spread(rng, 0.3, 4), rng.uniform(0, 1.5, 2)

    def at(time):
        moved = model.with_bias({"L": model.leads[0].bias + voltage * np.sin(frequency * time)})
        hamiltonian = model.hamiltonian + gate * np.cos(frequency * time) * n_a
        return dataclasses.replace(moved, hamiltonian=hamiltonian)

    return hs.driven(at, 2 * np.pi / frequency)


OPEN_KINDS = (jumps, bosons, driven)
