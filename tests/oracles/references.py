"""The cases of references.toml, and the devices that they were computed for."""

import tomllib
from pathlib import Path

import numpy as np

import heomss as hs

CASES = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
(F,), (A, B) = hs.fermions(1), hs.fermions(2)
OPERATORS = {
    "a": A,
    "up": A,
    "n_f": F.T @ F,
    "n_a": A.T @ A,
    "n_b": B.T @ B,
    "double": A.T @ A @ B.T @ B,
    "bond_current": 1j * (A.T @ B - B.T @ A),
    "pairing": A @ B + B.T @ A.T,
}


def _two_leads(hamiltonian, operators, temperatures, biases, coupling=1.0, width=10.0):
    band = hs.Lorentzian(coupling, width)
    leads = zip("LR", operators, np.broadcast_to(temperatures, 2), biases, strict=True)
    return hs.Model(hamiltonian, [hs.Lead(name, s, band, t, bias) for name, s, t, bias in leads])


def majorana(energy=0.0, voltage=0.0):
    return _two_leads(energy * F.T @ F, (-F - F.T, F.T - F), 1e-3, (voltage, 0.0))


def level(energy=0.0, voltage=0.0):
    return _two_leads(energy * F.T @ F, (F, F), 1e-3, (voltage, 0.0))


def majorana_warm():
    return _two_leads(5 * F.T @ F, (-F - F.T, F.T - F), (2.0, 1.0), (4.0, -2.0))


def narrow_level():
    return _two_leads(F.T @ F, (F, F), 0.025851991, (1.0, -1.0), 0.005, 1.0)


def dot_majorana(energy=0.0, voltage=0.0):
    hamiltonian = energy * A.T @ A + 2 * (A - A.T) @ (B + B.T) + 1e-3 * B.T @ B
    return _two_leads(hamiltonian, (A, A), 0.01, (voltage / 2, -voltage / 2), width=20.0)


def anderson(temperature=0.5, voltage=2.0, coupling=1.0):
    hamiltonian = -5 * (A.T @ A + B.T @ B) + 10 * OPERATORS["double"]
    return _two_leads(hamiltonian, [[A, B]] * 2, temperature, (voltage / 2, -voltage / 2), coupling)


def kitaev_pair():
    bond = -2 * np.exp(0.6j) * A.T @ B + 1.5 * np.exp(1.1j) * A @ B
    leads = [
        hs.Lead("L", A + 0.3j * B, hs.Lorentzian(0.5, 8.0), 0.05, 3.0, band_follows_bias=False),
        hs.Lead("R", B, hs.Lorentzian(0.8, 12.0), 0.2, -1.0, band_follows_bias=False),
    ]
    return hs.Model(0.7 * A.T @ A - 0.4 * B.T @ B + bond + bond.conj().T, leads)


def check(name, solve):
    """Compare a case's values with those of `solve(model)`."""
    case = CASES[name]
    points = [{"voltage": v} for v in case["voltages"]] if "voltages" in case else [{}]
    device = globals()[case["device"]]
    results = [solve(device(**case.get("parameters", {}), **point)) for point in points]
    for key, expected in case["values"].items():
        method, *words = key.split()
        arguments = [OPERATORS.get(word, word) for word in words]
        arguments += [case["frequencies"]] if "frequencies" in case else []
        values = np.ravel([getattr(result, method)(*arguments) for result in results])
        np.testing.assert_allclose(values, expected, rtol=0, atol=case["tolerance"], err_msg=key)
