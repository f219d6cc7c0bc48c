"""A gap in Python and in model files, and what is refused beside one."""

import pytest

import heomss as hs

UP, DN = hs.fermions(2)


@pytest.mark.parametrize(
    ("operators", "keywords", "words"),
    [
        ([UP, DN], {"gap": -1.0}, "gap must be zero or more"),
        ([UP, DN], {"gap": 1.0, "dynes": -0.1}, "dynes must be zero or more"),
        ([UP, DN], {"gap": 1.0, "phase": 1j}, "the phase"),
        ([UP], {"gap": 1.0}, "pairs of spin up and down"),
        ([UP, 2 * UP], {"gap": 1.0}, "same operator twice"),
    ],
)
def test_a_bad_lead_is_refused(operators, keywords, words):
    with pytest.raises(hs.InputError, match=f"lead 'S'.*{words}"):
        hs.Lead("S", operators, hs.Flat(0.1), 0.01, **keywords)
