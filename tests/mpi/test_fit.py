import json
import sys
from importlib.resources import files

import pytest


def test_ranks_share_a_fit_and_one_writes_it(mpiexec, tmp_path):
    command = ["fit", files("heomss") / "examples/fit.toml", "--theory", "rates", "--json"]
    job = mpiexec(2, sys.executable, "-m", "heomss", *command, "-o", tmp_path / "best.toml")
    assert job.returncode == 0, job.stderr
    found = json.loads(job.stdout)["fit"]
    assert found["converged"] and found["parameters"]["V0"] == pytest.approx(200, abs=1)
    assert (tmp_path / "best.toml").read_text(encoding="utf-8").count("Fitted by") == 1
