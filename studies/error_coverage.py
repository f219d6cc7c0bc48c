"""How often `error_estimate` covers the distance to a higher tier, on random interacting models.

The leads are given by their exponents, so the estimate has no share for the expansion and stands
on the truncation alone.
"""

import itertools
import warnings

import numpy as np

import heomss as hs

SEEDS = range(100, 148)
MOST_UNKNOWNS = 6_000_000


def random_model(seed):
    """In turn: an Anderson dot, two sites, two sites with pairing, and three sites."""
    rng, kind = np.random.default_rng(seed), seed % 4
    modes = hs.fermions(3 if kind == 3 else 2)
    numbers = [f.T @ f for f in modes]
    repulsion = rng.uniform(2, 10)
    levels = rng.uniform(-repulsion - 1, 2) + rng.uniform(-1, 1, len(modes))
    hamiltonian = sum(level * n for level, n in zip(levels, numbers, strict=True))
    for a, b in itertools.pairwise(modes):
        hopping, pairing = rng.uniform(0.5, 3, 2) * np.exp(2j * np.pi * rng.random(2))
        bond = (kind > 0) * hopping * a.T @ b + (kind == 2) * pairing * a @ b
        hamiltonian = hamiltonian + repulsion * a.T @ a @ b.T @ b + bond + bond.conj().T
    temperature = 10 ** rng.uniform(-0.2 if kind == 0 else -1.3, 0.3)
    leads = []
    for name, sign, mode in (("L", 1, modes[0]), ("R", -1, modes[-1])):
        operators = list(modes) if kind == 0 else mode
        band = hs.Lorentzian(10 ** rng.uniform(-0.5, 0.1 if kind == 0 else 0.5), rng.uniform(5, 12))
        alone = hs.Model(hamiltonian, [hs.Lead(name, operators, band, temperature)])
        fit = hs.expansions(alone, accuracy=1e-3)[name]
        exponents = hs.Exponents(fit.eta_plus, fit.gamma_plus, fit.eta_minus, fit.gamma_minus)
        leads.append(hs.Lead(name, operators, exponents, temperature, sign * rng.uniform(0.3, 4)))
    return hs.Model(hamiltonian, leads)


def main():
    warnings.simplefilter("ignore", hs.HeomssWarning)
    rows = []
    print("seed  tier  higher  estimate  distance")
    for seed in SEEDS:
        model = random_model(seed)
        state = hs.steady_state(model)
        tier, estimate = state.diagnostics.tier, state.diagnostics.error_estimate
        higher = tier + (2 if hs.estimate(model, tier=tier + 2).unknowns <= MOST_UNKNOWNS else 1)
        better = hs.steady_state(model, tier=higher)
        distance = max(abs(state.current(x) - better.current(x)) for x in "LR")
        rows.append((estimate, distance, max(abs(better.current(x)) for x in "LR"), higher - tier))
        print(f"{seed:4}  {tier:4}  {higher:6}  {estimate:8.1e}  {distance:8.1e}", flush=True)
    estimates, distances, currents, above = np.array(rows).T
    print(f"covered: {(distances <= estimates).sum()} of {len(rows)}")
    print(f"within the tolerance of 1%: {(distances <= 0.01 * currents).sum()} of {len(rows)}")
    print(f"compared two tiers higher: {(above == 2).sum()}; one higher: {(above == 1).sum()}")
    ratios = distances / estimates
    print(f"distance over estimate: median {np.median(ratios):.2g}, largest {ratios.max():.2g}")


if __name__ == "__main__":
    main()
