"""What `levels` tells of a device with superconductors: the continuum, and the levels' errors."""

import re

import numpy as np
import pytest

import heomss as hs
from heomss.cli import main
from junctions import dot, superconductor

# Kadlecová, Žonda and Novotný, Phys. Rev. B 95, 195114, Fig. 1, in meV.
JUNCTION = """
[parameters]
x = 0.5
[system]
modes = ["up", "dn"]
hamiltonian = "1.6*(x - 1)*(n(up) + n(dn)) + 3.2*n(up)*n(dn)"
""" + "".join(
    f"""
[leads.{name}]
operators = ["up", "dn"]
band = "flat"
coupling = 0.22
temperature = 0
gap = 0.17
phase = "{phase}"
"""
    for name, phase in (("L", "45 deg"), ("R", "-45 deg"))
)
NRG_CROSSING = 0.545  # read off that figure to 0.002, in github.com/rokzitko/qdjj_solver


@pytest.fixture
def path(tmp_path):
    (file := tmp_path / "junction.toml").write_text(JUNCTION)
    return file


def test_a_strongly_coupled_junction_changes_its_parity_where_nrg_does(path):
    found = hs.levels(path, 3, {"x": [NRG_CROSSING - 0.005, NRG_CROSSING + 0.005]})
    assert found.parities[:, 0].tolist() == [-1, 1]


def test_one_warning_names_the_rough_levels_and_their_error(path):
    with pytest.warns(hs.HeomssWarning, match=r"\(--budget\) of 1.2") as told:
        found = hs.levels(path, 4, {"x": [0.2, 0.3]}, budget=0.3)
    (warning,) = told
    text = str(warning.message)
    first, lower = re.search(
        r"from E(\d) on .* or more, and the lower ones by (.+?)%", text
    ).groups()
    settled = np.array([0, 0, 0.252, 0.910])  # at the accuracy 1e-9
    off = abs((found.energies[0] - found.energies[0, 0]) / 0.17 - settled)
    assert off[: int(first)].max() <= float(lower) / 100 < 0.01 < off.max()


def test_the_command_takes_a_budget_and_names_an_idle_flag(path, capsys):
    main(["levels", str(path), "--budget", "0.01", "--tolerance", "1e-4"])
    out, err = capsys.readouterr()
    assert "(--budget) of 0.04" in err and "--tolerance has no effect" in err
    assert out.split()[-1] == "continuum"


def test_the_continuum_is_not_shown_as_levels():
    gaps = np.linspace(2, 1, 12)
    found = hs.levels(lambda gap: dot([superconductor(gap=gap)], 0.0, 0.0), 6, {"gap": gaps})
    *rows, cut, legend = found.table(11).splitlines()[1:]
    assert cut == "(11 of 12 rows)" and "c: the continuum" in legend
    assert rows[0].endswith(" 2 c") and "rows)" not in found.table()
    ax = found.plot()
    assert not any(np.isclose(line.get_ydata(), gaps[::-1], rtol=1e-9).any() for line in ax.lines)
    corners = ax.collections[0].get_paths()[0].vertices
    assert all(np.isclose(corners, gap, rtol=1e-9).all(axis=1).any() for gap in gaps)
