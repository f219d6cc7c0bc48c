"""How many exponents a channel and sign needs, against the accuracy, for each expansion."""

import warnings

import heomss as hs

ACCURACIES = (1e-2, 1e-4, 1e-6, 1e-8)


def count(band, temperature, expansion, accuracy):
    (f,) = hs.fermions(1)
    model = hs.Model(0 * f, [hs.Lead("L", f, band, temperature)])
    try:
        return str(len(hs.expansions(model, expansion=expansion, accuracy=accuracy)["L"]))
    except (hs.InputError, hs.HeomssWarning):
        return "–"


def main():
    warnings.simplefilter("error", hs.HeomssWarning)
    print(f"| band | W/T | expansion | {' | '.join(f'{x:.0e}' for x in ACCURACIES)} |")
    print("|---" * (3 + len(ACCURACIES)) + "|")
    for shape, ratios in (
        (hs.Lorentzian, (20, 10_000)),
        (hs.Gaussian, (1000,)),
        (hs.Semicircle, (1000,)),
    ):
        for ratio in ratios:
            for expansion in ("fit", "prony", "pade", "matsubara"):
                counts = [count(shape(1.0, 10.0), 10 / ratio, expansion, x) for x in ACCURACIES]
                print(f"| {shape.__name__} | {ratio:,} | `{expansion}` | {' | '.join(counts)} |")


if __name__ == "__main__":
    main()
