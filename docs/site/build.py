"""Build the manual as a site in build/docs/html. Any warning fails it.

The pages are plain Markdown. What only Sphinx understands is added here, to a copy of them.
"""

import shutil
import sys
from pathlib import Path

import nbformat
from sphinx.cmd.build import build_main

from notebooks import notebook
from reference import write_reference

ROOT = Path(__file__).resolve().parents[2]
SOURCE, SITE = ROOT / "build/docs/source", ROOT / "build/docs/html"
# A page of docs/ that isn't named here goes at the end of OTHERS.
NAVIGATION = {
    "Start": "install tutorial/README choosing glossary",
    "Devices": "model-files conventions leads superconductors wires folding environments driving",
    "Computing": "command-line rates fitting api derivatives response cluster qutip",
    "Evidence": "trust validation studies performance",
    "Reference": "reference method",
}
OTHERS = "Reference"


def gather() -> None:
    """Copy the pages and what they link to, with the checkout's layout."""
    shutil.rmtree(SOURCE.parent, ignore_errors=True)
    shutil.copytree(ROOT / "docs", SOURCE / "docs", ignore=shutil.ignore_patterns("site", ".*"))
    shutil.copytree(ROOT / "plots", SOURCE / "plots")
    for name in ("README.md", "CONTRIBUTING.md", "LICENSE", "CITATION.cff"):
        shutil.copy(ROOT / name, SOURCE)
    for name in ("heomss", "studies", "tests"):
        shutil.copytree(ROOT / name, SOURCE / name, ignore=shutil.ignore_patterns("__pycache__"))


def add_contents(page: Path, names: list[str], caption: str = "") -> None:
    """List pages in the side bar, below this one."""
    options = f":caption: {caption}\n" if caption else ""
    with page.open("a", encoding="utf-8") as text:
        print("\n```{toctree}", f":hidden:\n{options}", *names, "```", sep="\n", file=text)


def add_navigation() -> None:
    sections = {caption: names.split() for caption, names in NAVIGATION.items()}
    placed = {name for names in sections.values() for name in names}
    sections[OTHERS] += sorted({page.stem for page in SOURCE.glob("docs/*.md")} - placed)
    for caption, names in sections.items():
        pages = [f"docs/{name}" for name in names if (SOURCE / f"docs/{name}.md").exists()]
        add_contents(SOURCE / "README.md", pages + ["CONTRIBUTING"] * (caption == OTHERS), caption)


def add_tutorial() -> None:
    chapters = sorted(SOURCE.glob("docs/tutorial/[0-9]*.md"))
    add_contents(SOURCE / "docs/tutorial/README.md", [page.stem for page in chapters])
    for page in chapters:
        text, book = page.read_text(encoding="utf-8"), page.with_suffix(".ipynb")
        nbformat.write(notebook(text), book)
        offer = f"{{download}}`Download this chapter as a notebook <{book.name}>`"
        page.write_text(text.replace("\n\n", f"\n\n{offer}\n\n", 1), encoding="utf-8")


def main() -> int:
    gather()
    add_navigation()
    add_tutorial()
    write_reference(SOURCE / "docs/reference.md")
    folders = ["-c", Path(__file__).parent, "-d", SOURCE.parent / "doctrees", SOURCE, SITE]
    if status := build_main(["-q", "-W", "--keep-going", *map(str, folders)]):
        return status
    shutil.copy(SITE / "README.html", SITE / "index.html")
    print(f"the site is in {SITE / 'index.html'}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
