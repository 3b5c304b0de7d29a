import numpy as np
import pytest
import torch

from models import predictor
from models.repair import balance, into_limits


def test_a_clamped_unit_is_pulled_back_inside_but_not_pushed_further_out():
    values = torch.tensor([[-5.0, 15.0, -5.0, 15.0, 5.0]], requires_grad=True)
    clamped = into_limits(values, torch.zeros(5), torch.full((5,), 10.0))
    clamped.backward(torch.tensor([[-1.0, 1.0, 1.0, -1.0, 1.0]]))
    assert clamped.tolist() == [[0, 10, 0, 10, 5]]
    assert values.grad.tolist() == [[-1, 1, 0, 0, 1]]


@pytest.mark.parametrize("seed", range(30))
def test_balance_meets_any_demand_that_the_limits_allow(seed):
    rng = np.random.default_rng(seed)
    units = int(rng.integers(1, 12))
    pmin = rng.uniform(-20, 20, units)
    pmax = pmin + rng.choice([0, 10, 200], units)
    dispatch = np.clip(rng.uniform(-100, 250, (20, units)), pmin, pmax)
    demand = rng.uniform(pmin.sum() - 20, pmax.sum() + 20, 20)
    if seed % 3 == 0:
        pmin[0], pmax[-1] = -np.inf, np.inf
    arguments = (dispatch, demand, pmin, pmax, rng.uniform(0.05, 30, units))
    repaired = predictor.balance(*arguments)
    assert ((repaired >= pmin) & (repaired <= pmax)).all()
    reachable = np.clip(demand, pmin.sum(), pmax.sum())
    np.testing.assert_allclose(repaired.sum(axis=1), reachable, atol=1e-6)
    np.testing.assert_allclose(balance(*map(torch.tensor, arguments)), repaired, atol=1e-6)


def test_units_on_a_limit_stay_there_while_others_can_move():
    limits, dispatch = (np.zeros(4), np.full(4, 100.0)), np.array([0.0, 100.0, 40.0, 60.0])
    for demand in (190, 210):
        repaired = predictor.balance(dispatch, np.array(demand), *limits, np.ones(4))
        shift = (demand - 200) / 2
        np.testing.assert_allclose(repaired, [0, 100, 40 + shift, 60 + shift], atol=1e-5)
