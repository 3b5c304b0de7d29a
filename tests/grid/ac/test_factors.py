"""Which factors are used, and what a singular matrix does to them."""

import sys

import numpy as np
import pytest

from grid.ac.circuit import Circuit
from grid.ac.factors import SuperLu, factors_for
from grid.cases import load_case
from tests.grid.ac.grids import with_ac
from tests.grids import random_case


def test_klu_is_not_loaded_after_lightsim2grid_s_own(monkeypatch):
    monkeypatch.setitem(sys.modules, "lightsim2grid", sys)
    monkeypatch.delitem(sys.modules, "nbklu", raising=False)
    assert isinstance(factors_for(Circuit(load_case("case5_pjm")), pivoting=True), SuperLu)


@pytest.mark.parametrize("pivoting", [True, False])
def test_a_singular_matrix_leaves_the_factors_fit_for_the_next(pivoting):
    circuit = Circuit(with_ac(random_case(1), 1))
    factors, values = factors_for(circuit, pivoting), np.zeros(len(circuit.indices))
    assert not factors.factorise(values)
    values[circuit.own_slots + np.arange(2)] = 2.0
    assert factors.factorise(values)
    assert (factors.solve(np.ones((2, 2 * circuit.case.buses))) == 0.5).all()
