"""The public names: typed, documented, and with examples that run."""

import ast
import doctest
import inspect
import re
import tomllib
from pathlib import Path

import pytest

import heomss as hs

ROOT = Path(__file__).parents[1]
# What release 0.1.0 exported. It stays for good.
RELEASED = """Band Exponents Gaussian HeomssWarning InputError Lead Lorentzian Model NotUniqueError
Semicircle SolverError TooLargeError bias_sweep converge estimate evolve expansions fermions
from_qutip liouvillian load majoranas read_model scattering steady_state sweep"""


def test_type_checkers_see_the_names_that_load_at_run_time():
    tree = ast.parse(Path(hs.__file__).read_text(encoding="utf-8"))
    (typed,) = (x for x in tree.body if isinstance(x, ast.If) and isinstance(x.test, ast.Name))
    seen = {alias.name: line.module for line in typed.body for alias in line.names}
    loaded = {name: f"heomss.{module}" for module, names in hs._MODULES.items() for name in names}
    assert seen == loaded and sorted(seen) == sorted(hs.__all__)
    assert set(RELEASED.split()) <= set(hs.__all__)


@pytest.mark.parametrize("name", hs.__all__)
def test_a_name_is_documented_and_its_example_runs(name, tmp_path, monkeypatch, request):
    public = getattr(hs, name)
    text = inspect.getdoc(public)
    if inspect.isfunction(public):
        for parameter in inspect.signature(public).parameters:
            assert re.search(rf"^\**{parameter}\b", text, re.MULTILINE), parameter
        assert "\nReturns\n-------\n" in text
        # What it returns is public too.
        assert set(
            re.findall(r"heomss\.[\w.]+\.(\w+)", str(inspect.signature(public)).split("->")[1])
        ) <= set(hs.__all__)
    else:
        methods = (x for key, x in inspect.getmembers(public, inspect.isfunction) if key[0] != "_")
        assert all(method.__doc__ for method in methods)
    if "petsc_options=" in text:
        request.getfixturevalue("petsc")
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert outcome.attempted and not outcome.failed


def test_every_option_is_documented():
    for option in hs.steady_state.__globals__["SteadyKeywords"].__annotations__:
        assert f"\n{option} : " in inspect.getdoc(hs.steady_state)


def test_the_citation_has_this_version_and_licence():
    citation = (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert f"\nversion: {hs.__version__}\n" in citation
    assert f"\nlicense: {project['license']}\n" in citation
