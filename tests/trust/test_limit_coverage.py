"""A seeded, quick part of studies/limit_coverage.py: each kind of result, at default settings."""

import pytest

from exact_limits import BlockadedSpin, Dephasing, DoubleDot, Level
from limit_coverage import drawn, outcome


@pytest.mark.parametrize(
    ("family", "decade", "kind"),
    [
        (Level, 1, "transient"),
        (Dephasing, 3, "transient"),
        (Level, 0, "spectrum"),
        (DoubleDot, 4, "spectrum"),
        (Level, 1, "noise"),
        (DoubleDot, 5, "noise"),
        (DoubleDot, 3, "response"),
        (BlockadedSpin, 2, "response"),
        (DoubleDot, 5, "relaxation"),
        (BlockadedSpin, 4, "relaxation"),
        (DoubleDot, 4, "periodic"),
    ],
)
def test_the_search_converges_and_its_bars_cover_the_truth(family, decade, kind):
    found = outcome(drawn(family, decade), kind)
    assert found.converged and found.misses.max() <= 1
