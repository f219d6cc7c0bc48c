import sys
from importlib.resources import files

import pytest

import heomss as hs

EXAMPLE = files("heomss") / "examples/fit.toml"


def test_a_map_keeps_its_axes_units_and_bars(tmp_path):
    import xarray

    curve = hs.sweep(EXAMPLE, {"Vg": [0.0, 100.0, 300.0], "Gamma": [3.0, 4.0]})
    curve.to_xarray().to_netcdf(tmp_path / "map.nc", engine="scipy")
    data = xarray.load_dataset(tmp_path / "map.nc")
    assert data.Vg.values == pytest.approx([0, 0.1, 0.3]) and data.Vg.units == "mV"
    for name, source in (("conductance.L.L", curve), ("error.conductance.L.L", curve.error)):
        assert (data[name].dims, data[name].units) == (("Vg", "Gamma"), "e²/h")
        assert data[name].values == pytest.approx(
            6.283185307 * source.conductance("L", "L"), rel=1e-9, abs=0
        )
    assert data["current.L"].units == "nA" and data.theory == "hierarchy"


def test_without_xarray_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ImportError, match="pip install xarray"):
        hs.sweep(EXAMPLE, {"Vg": [0.0]}).to_xarray()
