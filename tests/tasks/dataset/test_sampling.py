import numpy as np
import pytest

from grid.cases import load_case
from grid.errors import InputError
from tasks.dataset.sampling import Sampler, Sweep, find_regions, sample_loads
from tasks.dataset.settings import DatasetSettings


@pytest.fixture(scope="module")
def case():
    return load_case("case118_ieee")


def factors(case, end=0.9, **settings):
    """Each loaded bus's load over its case load at the instance's system level."""
    sweep = Sweep(DatasetSettings(**settings), end)
    levels = np.array([sweep.level(instance) for instance in range(sweep.count)])
    loads, loaded = sample_loads(case, sweep, range(sweep.count)), case.load_mw != 0
    assert not loads[:, ~loaded].any()
    return loads[:, loaded] / case.load_mw[loaded] / levels[:, None]


def test_a_sweep_is_given_by_its_count_or_by_its_step():
    by_count = Sweep(DatasetSettings(instances=5, start=0.8), 0.9)
    assert [by_count.level(n) for n in (0, 2, 4)] == pytest.approx([0.8, 0.85, 0.9])
    by_step = Sweep(DatasetSettings(start=0.82, step=0.00002), 0.88)
    assert by_step.count == 3001
    assert by_step.level(3000) == pytest.approx(0.88)
    with pytest.raises(InputError, match="step gives more than"):
        _ = Sweep(DatasetSettings(step=1e-12), 0.9).count


def test_the_sweeps_noise_fills_half_a_percent_each_way(case):
    noise = factors(case, instances=200) - 1
    assert -0.005 <= noise.min() < -0.0049 and 0.0049 < noise.max() <= 0.005


@pytest.mark.parametrize("sampler", ["sweep", "wide"])
def test_loads_depend_on_the_seed_and_not_on_the_shard(case, sampler):
    sweep, other = (Sweep(DatasetSettings(sampler=sampler, seed=seed), 0.9) for seed in (0, 1))
    part = sample_loads(case, sweep, range(7, 9))
    np.testing.assert_array_equal(part, sample_loads(case, sweep, range(10))[7:9])
    assert not np.array_equal(part, sample_loads(case, other, range(7, 9)))


def test_regions_move_together_and_leave_the_total_to_the_level(case):
    moves = factors(case, sampler="wide", instances=1500, noise=0.0)
    loaded = case.load_mw != 0
    np.testing.assert_allclose(moves @ case.load_mw[loaded], case.load_mw.sum())
    region = find_regions(case, 8).of_bus[loaded]
    same = region[:, None] == region
    correlation = np.corrcoef(moves.T)
    assert correlation[same].min() > 0.999
    assert correlation[~same].max() > 0.3 and correlation[~same].min() < -0.3
    assert np.bincount(region).max() < 0.3 * len(region)


def test_wide_loads_vary_in_many_directions(case):
    def directions(**settings):
        sweep = Sweep(DatasetSettings(instances=400, **settings), 0.9)
        loads = sample_loads(case, sweep, range(400))
        variance = np.linalg.svd(loads - loads.mean(axis=0), compute_uv=False) ** 2
        return np.searchsorted(variance.cumsum() / variance.sum(), 0.9) + 1

    assert directions() == 1
    assert directions(sampler="wide", noise=0.1) > 10


def test_the_varied_sampler_adds_conditions_to_the_wide_loads(case):
    wide, varied = (
        Sampler(case, Sweep(DatasetSettings(sampler=name), 0.9)).numbered(range(300))
        for name in ("wide", "varied")
    )
    np.testing.assert_array_equal(varied.loads_mw, wide.loads_mw)
    runs = case.pmax_mw > 0
    pmax = varied.pmax_mw[:, runs] / case.pmax_mw[runs]
    offers = varied.offers[:, runs] / case.costs.slope[runs, 0]
    ends = [pmax.min(), pmax.max(), offers.min(), offers.max(), 1 - varied.commitment.mean()]
    assert ends == pytest.approx([0.8, 1, 0.7, 1.3, 0.02], abs=0.003)
