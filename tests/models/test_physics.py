from dataclasses import replace

import numpy as np
import pytest
import torch

from grid import response
from grid.checker import Checker
from grid.problem import TOLERANCE_MW, define_problem
from models import physics, screening
from models.constraints import build_constraints
from models.examples import labelled_constraints
from models.screening import NEAR_LIMIT, screen
from tests.grids import random_case
from tests.models.jobs import congested, label


def random_instances(seed, outages="all", count=6):
    """Dispatches that are anywhere within the limits, and often on one."""
    rng = np.random.default_rng(seed)
    case = random_case(seed, buses=9, units=int(rng.integers(2, 9)), tightness=rng.uniform(0.2, 1))
    gamma = rng.choice([0.0, 0.1, 0.5, 1.0], case.units)
    problem = define_problem(case, gamma=gamma, outages=outages, rating="rateC")
    share = np.clip(rng.uniform(-0.3, 1.2, (count, case.units)), 0, 1)
    dispatch = case.pmin_mw + share * (case.pmax_mw - case.pmin_mw)
    return problem, case.load_mw * rng.uniform(0.8, 1.2, (count, case.buses)), dispatch


def numpy_outage_flows(checker, loads, dispatch):
    return np.vstack([flows for _, flows in checker.outage_flows(loads, dispatch)])


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.parametrize(("dtype", "accuracy"), [(torch.float64, 1e-8), (torch.float32, 2e-3)])
def test_response_and_flows_equal_numpys(seed, dtype, accuracy):
    problem, loads, dispatch = random_instances(seed)
    constraints, outputs = (
        build_constraints(problem, loads, dtype),
        torch.tensor(dispatch).to(dtype),
    )
    flows, changes = constraints.flows(outputs), constraints.output_changes(outputs)
    after, checker = constraints.outage_flows(outputs, flows, changes), Checker(problem)
    for t in range(len(loads)):
        state = (dispatch[t], problem.case.pmax_mw, problem.response_limit_mw, problem.gen_outages)
        expected = response.output_changes(*state, response.bisect_signals(*state))
        np.testing.assert_allclose(changes[t], expected, atol=accuracy)
        reserves = (constraints.pmax, constraints.response_limit, constraints.gen_outages)
        shortfall = physics.response_shortfall(outputs, *reserves)[t]
        np.testing.assert_allclose(shortfall, -expected.sum(axis=1), atol=accuracy)
        nominal = checker.network.flows(loads[t], dispatch[t])
        np.testing.assert_allclose(flows[t], nominal, atol=accuracy)
        expected = numpy_outage_flows(checker, loads[t], dispatch[t])
        np.testing.assert_allclose(after[t], expected, atol=accuracy)


@pytest.mark.parametrize("kind", ["linear", "quadratic", "piecewise"])
def test_cost_equals_numpys(kind):
    case = random_case(0, costs=kind)
    costs, dispatch = case.costs, np.outer([0.1, 0.9], case.pmax_mw)
    arguments = map(torch.tensor, (dispatch, costs.quadratic, costs.slope, costs.intercept))
    np.testing.assert_allclose(physics.cost(*arguments), [costs.total(row) for row in dispatch])


@pytest.mark.parametrize("seed", range(5))
def test_the_gradient_includes_the_change_of_the_signal(seed):
    rng = np.random.default_rng(seed)
    pmax = torch.tensor(rng.uniform(80, 120, 7))
    dispatch = (pmax * torch.tensor(rng.uniform(0.3, 0.99, (2, 7)))).requires_grad_()

    def changes(dispatch):
        state = (dispatch, pmax, 0.3 * pmax, torch.tensor([0, 3, 6]))
        return physics.output_changes(*state, physics.response_signals(*state))

    assert torch.autograd.gradcheck(changes, dispatch)


@pytest.mark.parametrize("outages", ["generators", "branches", "all"])
@pytest.mark.parametrize("seed", range(12))
def test_screening_finds_what_the_checker_finds(seed, outages, monkeypatch):
    monkeypatch.setattr(screening, "_BLOCK_ELEMENTS", [20, 200, 10**6][seed % 3])
    problem, loads, dispatch = random_instances(seed, outages)
    found = screen(build_constraints(problem, loads, torch.float64), torch.tensor(dispatch))
    checker = Checker(problem)
    after = np.abs([numpy_outage_flows(checker, *row) for row in zip(loads, dispatch, strict=True)])
    nominal = np.abs([checker.network.flows(*row) for row in zip(loads, dispatch, strict=True)])
    by_outage = (after - problem.outage_limit_mw).max(axis=2).clip(0)
    np.testing.assert_allclose(found.outage_overload, by_outage.max(axis=1), atol=1e-8)
    blamed = by_outage[np.arange(len(loads)), found.worst_outage]
    np.testing.assert_allclose(blamed, by_outage.max(axis=1), atol=1e-8)
    expected = (nominal - problem.limit_mw).max(axis=1).clip(0)
    np.testing.assert_allclose(found.overload, expected, atol=1e-8)
    near = (after >= NEAR_LIMIT * problem.outage_limit_mw).any(axis=(0, 1))
    near |= (nominal >= NEAR_LIMIT * problem.limit_mw).any(axis=0)
    assert found.near_lines.tolist() == near.tolist()


def worst_breach(constraints, dispatch):
    found = screen(constraints, dispatch)
    return float(max(found.imbalance.max(), found.overload.max(), found.outage_overload.max()))


@pytest.mark.parametrize("outages", ["none", "generators", "branches", "all"])
def test_solver_labels_have_no_violation(outages):
    problem = congested(outages)
    labels, constraints = labelled_constraints(problem, label(problem, 8))
    assert len(labels) == 8
    assert worst_breach(constraints, labels) < TOLERANCE_MW
    shortfall = constraints.output_changes(labels).sum(dim=-1).abs()
    assert (shortfall < TOLERANCE_MW).all()


def test_soft_limits_allow_the_overloads_of_the_label_and_no_more():
    case = congested().case
    case = replace(case, ratings_mw=case.ratings_mw / 3)
    problem = define_problem(case, gamma=0.6, outages="all", overload_penalty=1500)
    labelled = label(problem, 5)
    labels, constraints = labelled_constraints(problem, labelled)
    hard = screen(build_constraints(problem, labelled.loads_mw), labels)
    assert (hard.outage_overload > 1).all()
    assert worst_breach(constraints, labels) < TOLERANCE_MW
    assert screen(constraints, labels.roll(1, dims=1)).outage_overload.max() > 1
