"""Seeded random models. The same seed always gives the same model."""

import itertools

import numpy as np

import heomss as hs


def quadratic(seed, modes=2, *, pairing=True, leads=2, channels=1, **lead_values):
    """Complex hopping and pairing; each channel couples to a mixture of all modes."""
    rng, fs = np.random.default_rng(seed), hs.fermions(modes)
    hamiltonian = _one_body(rng, fs, hopping=True, pairing=pairing)
    couplings = [[_mixture(rng, fs, pairing) for _ in range(channels)] for _ in range(leads)]
    return hs.Model(hamiltonian, _leads(rng, couplings, **lead_values))


def interacting(seed, modes=2, *, symmetry="parity", leads=2, **lead_values):
    """Density-density repulsion on a random one-body part.

    `symmetry` is what it conserves: "parity" alone, the "number", or "each" mode's own number,
    in which case every lead has a channel for each mode.
    """
    rng, fs = np.random.default_rng(seed), hs.fermions(modes)
    pairing, hopping = symmetry == "parity", {"parity": 1, "number": 1, "each": 0}[symmetry]
    hamiltonian = _one_body(rng, fs, hopping, pairing)
    for a, b in itertools.combinations(fs, 2):
        hamiltonian = hamiltonian + rng.uniform(1, 3) * a.T @ a @ b.T @ b
    couplings = [
        [_mixture(rng, fs, pairing)] if hopping else [rng.uniform(0.5, 1) * f for f in fs]
        for _ in range(leads)
    ]
    return hs.Model(hamiltonian, _leads(rng, couplings, **lead_values))


def _complex(rng):
    return rng.uniform(0.4, 1) * np.exp(2j * np.pi * rng.random())


def _one_body(rng, fs, hopping, pairing):
    hamiltonian = sum(rng.uniform(-2, 1) * f.T @ f for f in fs)
    for a, b in itertools.combinations(fs, 2):
        bond = hopping * _complex(rng) * a.T @ b + pairing * _complex(rng) * a @ b
        hamiltonian = hamiltonian + bond + bond.conj().T
    return hamiltonian


def _mixture(rng, fs, pairing):
    mixed = sum(_complex(rng) * f + 0.4 * pairing * _complex(rng) * f.T for f in fs)
    return mixed / np.sqrt(len(fs))


def _leads(rng, couplings, **given):
    """A given coupling, width, temperature, bias or band_follows_bias holds for all leads."""
    leads = []
    for name, operators in zip("LRABCDEF", couplings, strict=False):
        values = {
            "coupling": rng.uniform(0.2, 0.6),
            "width": rng.uniform(3, 8),
            "temperature": rng.uniform(0.5, 1.5),
            "bias": rng.uniform(-2, 2),
            "band_follows_bias": bool(rng.integers(2)),
        } | given
        band = hs.Lorentzian(values.pop("coupling"), values.pop("width"))
        leads.append(hs.Lead(name, operators, band, **values))
    return leads
