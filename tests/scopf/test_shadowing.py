"""A registered model carries a copy of our packages, which must not hide them."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
RELEASED = ROOT / "tests/released/v1"

# What `mlflow.pyfunc.load_model` does to the import path, and what the model's script imports.
LOAD = "sys.path.insert(0, sys.argv[1]); import grid.loads, models.predictor, solvers.solver"
SOLVE = """
import scopf
assert scopf.solve(scopf.load_case("case5_pjm", outages="none")).status == "optimal"
"""
OURS = f"""
scopf.load_model({str(RELEASED / "data/model")!r})
for name in ("grid", "solvers", "models"):
    assert sys.modules[name].__file__.startswith({str(ROOT)!r}), name
"""


@pytest.mark.parametrize(
    "steps", [(LOAD, SOLVE), (SOLVE, LOAD)], ids=["model first", "scopf first"]
)
def test_a_models_copy_of_the_code_is_passed_over(tmp_path, steps):
    (tmp_path / "MLmodel").touch()
    for package in ("grid", "solvers", "models"):
        shutil.copytree(ROOT / package, tmp_path / "code" / package)
    program = "\n".join(["import sys", *steps, OURS])
    subprocess.run([sys.executable, "-c", program, tmp_path / "code"], cwd=ROOT, check=True)
