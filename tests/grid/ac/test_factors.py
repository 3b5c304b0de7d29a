"""Which factors are used."""

import sys

from grid.ac.circuit import Circuit
from grid.ac.factors import SuperLu, factors_for
from grid.cases import load_case


def test_klu_is_not_loaded_after_lightsim2grid_s_own(monkeypatch):
    monkeypatch.setitem(sys.modules, "lightsim2grid", sys)
    monkeypatch.delitem(sys.modules, "nbklu", raising=False)
    assert isinstance(factors_for(Circuit(load_case("case5_pjm")), pivoting=True), SuperLu)
