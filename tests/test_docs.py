"""Run the examples of the README and the docs, one page at a time in an empty folder."""

import re

import matplotlib
import numpy as np
import pytest

import heomss as hs
from pages import ROOT, blocks, run_block

PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]
TUTORIAL = sorted(ROOT.glob("docs/tutorial/*.md"))  # test_tutorial.py runs these


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda x: x.name)
def test_examples_run(page, tmp_path, monkeypatch, request):
    if any(re.search("petsc|-- -", text, re.IGNORECASE) for _, text, _ in blocks(page)):
        request.getfixturevalue("petsc")
    matplotlib.use("agg")
    from matplotlib import pyplot

    request.addfinalizer(lambda: pyplot.close("all"))
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in blocks(page):
        run_block(page, block, namespace)


@pytest.mark.parametrize("page", PAGES + TUTORIAL, ids=lambda x: str(x.relative_to(ROOT)))
def test_links_lead_to_files(page):
    prose = re.sub(r"```.*?```|`.*?`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!\w+://)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_lists_each_public_name_once():
    _, _, lists = (ROOT / "docs/reference.md").read_text(encoding="utf-8").partition("\n## ")
    assert sorted(re.findall(r"`(\w+)`", lists)) == sorted(hs.__all__)


@pytest.mark.parametrize("basis", ["c↑ c†↓", "c↑ c↓ c†↓ -c†↑"])
def test_the_recipe_for_a_bogoliubov_matrix_keeps_its_gap(basis):
    page, namespace = ROOT / "docs/wires.md", {"np": np, "hs": hs}
    (recipe,) = (block for block in blocks(page) if "def from_bdg" in block[1])
    run_block(page, recipe, namespace)
    x, z, one, bonds = np.array([[0, 1], [1, 0]]), np.diag([1, -1]), np.eye(2), np.eye(20, k=1)
    onsite, hop = 1.5 * z + 0.3 * x, -z
    if len(basis.split()) == 4:
        onsite, hop = np.kron(onsite, one) + np.kron(one, x), np.kron(z, 0.2 * z @ x - one)
    bdg = np.kron(np.eye(20), onsite) + np.kron(bonds, hop) + np.kron(bonds.T, hop.T)
    H, _ = namespace["from_bdg"](bdg, basis).lowest(2)
    gap = abs(np.linalg.eigvalsh(bdg)).min()
    assert np.diff(np.linalg.eigvalsh(H))[0] == pytest.approx(gap, rel=1e-5, abs=1e-8)
