"""Load samplers. Each instance has its own random stream, so any shard can draw its own loads."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import depth_first_order, dijkstra

from grid.arrays import Floats, Ints
from grid.case import Grid
from grid.errors import InputError
from tasks.dataset.settings import MAX_INSTANCES, DatasetSettings

_MOST_DEVIATIONS = 2.5  # regional factors are cut off here, so that no load changes sign


@dataclass(frozen=True)
class Sweep:
    """System load levels that rise evenly from `settings.start` to `end`."""

    settings: DatasetSettings
    end: float

    @property
    def count(self) -> int:
        if self.settings.step is None:
            return self.settings.instances
        steps = (self.end - self.settings.start) / self.settings.step
        if steps >= MAX_INSTANCES:
            raise InputError(f"dataset.step gives more than {MAX_INSTANCES:,} instances")
        return int(steps + 1e-9) + 1

    def level(self, instance: int) -> float:
        step = self.settings.step or (self.end - self.settings.start) / (self.count - 1)
        return self.settings.start + instance * step


@dataclass(frozen=True, eq=False)
class Regions:
    of_bus: Ints  # (buses,)
    mixing: Floats  # (regions, regions): turns independent draws into correlated ones


def sample_loads(case: Grid, sweep: Sweep, instances: range) -> Floats:
    """Loads (instances, buses): case load × system level × regional factor × noise on each bus."""
    settings = sweep.settings
    regions = find_regions(case, settings.regions) if settings.sampler == "wide" else None
    loads = np.empty((len(instances), case.buses))
    for row, instance in enumerate(instances):
        rng = np.random.default_rng([settings.seed, instance])
        factor = 1 + rng.uniform(-settings.noise, settings.noise, case.buses)
        if regions is not None:
            factor *= 1 + settings.regional_spread * _regional_draw(case, regions, rng)
        loads[row] = case.load_mw * sweep.level(instance) * factor
    return loads


def find_regions(case: Grid, count: int) -> Regions:
    """Split the grid into connected regions of similar size; nearer ones correlate more."""
    links = (np.ones(case.branches), (case.from_bus, case.to_bus))
    graph = coo_array(links, shape=(case.buses, case.buses)).tocsr()
    # Centres are spread evenly along the buses sorted by a depth-first walk. Picking the farthest
    # buses instead would put them all on radial spurs, and leave one huge region in the middle.
    walk = depth_first_order(graph, case.reference_bus, directed=False)[0]
    count = min(count, len(walk))
    centres = walk[((np.arange(count) + 0.5) * len(walk) / count).astype(int)]
    hops = dijkstra(graph, directed=False, indices=centres, unweighted=True)
    between = hops[:, centres]
    mixing = np.exp(-2 * between / max(between.mean(), 1.0))
    return Regions(hops.argmin(axis=0), mixing / np.linalg.norm(mixing, axis=1, keepdims=True))


def _regional_draw(case: Grid, regions: Regions, rng: np.random.Generator) -> Floats:
    draws = regions.mixing @ rng.standard_normal(len(regions.mixing))
    by_bus: Floats = np.clip(draws, -_MOST_DEVIATIONS, _MOST_DEVIATIONS)[regions.of_bus]
    # Regions trade load among themselves; the system's total is the level's to set.
    weight = np.abs(case.load_mw)
    return by_bus - float(by_bus @ weight / weight.sum()) if weight.any() else by_bus
