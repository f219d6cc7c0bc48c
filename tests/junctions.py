"""A dot with superconducting leads. Energies are in gaps."""

import heomss as hs

UP, DN = hs.fermions(2)
N_UP, N_DN = UP.T @ UP, DN.T @ DN
# So weak an interaction changes no number, but takes the way of any other.
NEARLY_FREE = 1e-6


def superconductor(name="S", coupling=0.3, temperature=0.02, band=None, bias=0.0, **keywords):
    band = band or hs.Flat(coupling)
    return hs.Lead(name, [UP, DN], band, temperature, bias, **{"gap": 1.0} | keywords)


def normal(coupling=0.15, bias=0.4, temperature=0.02):
    return hs.Lead("N", [UP, DN], hs.Flat(coupling), temperature, bias)


def dot(leads, U=0.0, level=0.2, field=0.0, **keywords):
    hamiltonian = level * (N_UP + N_DN) + field / 2 * (N_UP - N_DN) + U * N_UP @ N_DN
    return hs.Model(hamiltonian, leads, **keywords)


def junction(phase, coupling=0.2, **keywords):
    """Two superconductors, which differ only in their phase."""
    halves = zip("LR", (phase / 2, -phase / 2), strict=True)
    return [superconductor(name, coupling, phase=x, **keywords) for name, x in halves]


def poisoning(rate):
    return [hs.Jump(x, rate * share) for x, share in ((UP, 1), (DN, 1), (UP.T, 0.5), (DN.T, 0.5))]
