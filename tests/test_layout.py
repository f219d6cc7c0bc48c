"""The order of the package's folders, and other rules that no single module can keep."""

import ast
import collections
import graphlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# Each folder imports only from those before it. The guide for contributors is where this is told.
ORDER = re.findall(r"^\| `(\w+)/` \|", (ROOT / "CONTRIBUTING.md").read_text("utf-8"), re.MULTILINE)
# The front ends compute through the public names alone. Beside those they have only helpers for
# text, and the command line has the result files and the engines' start-up.
ONLY = {
    "exact": ("base", "model"),
    "engines": ("base",),
    "modelfile": ("base", "model", "folding.cuts", "output.keys", "output.labels"),
    "cli": ("base", "output", "modelfile", "engines", "sweeps.columns", "sweeps.storage"),
}


def trees(folder):
    for path in sorted((ROOT / folder).rglob("*.py")):
        name = ".".join(path.relative_to(ROOT / folder).with_suffix("").parts)
        yield name.removesuffix("__init__").rstrip("."), ast.parse(path.read_text("utf-8"))


MODULES = dict(trees("heomss"))


def imports(tree):
    """The package's modules that a module imports, also in functions and for type checkers."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), "imports are absolute"
            source = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for full in (source + alias.name for alias in node.names):
                if full.split(".")[0] == "heomss":
                    name = full.partition(".")[2]
                    yield name if name in MODULES else name.rpartition(".")[0]


def test_the_guide_lists_every_folder():
    assert sorted(ORDER) == sorted({name.split(".")[0] for name in MODULES} - {"", "__main__"})


@pytest.mark.parametrize("folder", ORDER)
def test_imports_run_one_way(folder):
    allowed = (folder, *ONLY.get(folder, ORDER[: ORDER.index(folder)]))
    for name in (name for name in MODULES if name.split(".")[0] == folder):
        for imported in imports(MODULES[name]):
            public = folder == "cli" and not imported
            assert public or any(f"{imported}.".startswith(f"{x}.") for x in allowed), (
                name,
                imported,
            )
            assert public or ORDER.index(imported.split(".")[0]) <= ORDER.index(folder)


def test_no_modules_import_each_other():
    graph = {name: set(imports(tree)) - {name} for name, tree in MODULES.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)


def test_only_the_assembly_knows_how_the_generator_is_stored():
    knowing = [name for name, tree in MODULES.items() if "generator.sparse" in imports(tree)]
    assert knowing == ["generator.assembly"]


def test_one_name_means_one_class():
    top = [x for tree in MODULES.values() for x in tree.body]
    classes = [x.name for x in top if isinstance(x, ast.ClassDef)]
    targets = (getattr(x.targets[0], "id", "") for x in top if isinstance(x, ast.Assign))
    classes += set(classes) & set(targets)  # nor may an alias take a class's name
    assert [name for name, count in collections.Counter(classes).items() if count > 1] == []


def test_the_tests_mirror_the_package():
    folders = {
        path.parent.relative_to(ROOT / "tests").parts[:1]
        for path in ROOT.glob("tests/**/test_*.py")
    }
    assert {x for (x,) in folders - {()}} - {"physics", "mpi"} == set(ORDER)


def test_no_test_hides_a_default_tolerance_behind_its_own():
    for name, tree in trees("tests"):
        for call in (x for x in ast.walk(tree) if isinstance(x, ast.Call)):
            if getattr(call.func, "attr", "").endswith(("allclose", "isclose")):
                assert "rtol" in {keyword.arg for keyword in call.keywords}, (name, call.lineno)
