"""Descent over saturation patterns: a cheap dispatch from a few small LPs.

Solve the LP of a seed's pattern, screen every outage, add the limits that break, and flip the units
that would be cheaper on the other side of their kink. Linearised cuts are right only nearby, so
while there are any, steps stay in a trust region round the best point. It is a heuristic: it can
stop at a local optimum, or find nothing.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from grid.arrays import Floats
from solvers.cuts import BREACH_MW, Cut, Screening, limit_of, parts_of
from solvers.descent_lp import DescentLp
from solvers.instance import Instance
from solvers.lp import INF
from solvers.trust_region import TrustRegion

_SEED_MARGIN = 0.05  # limits that a seed loads to within this fraction are in the first LP
_SEED_CUTS = 100
_RIVALS = 3  # states for a line, where they load it within _TIE of the worst one
_TIE = 0.001
_GAIN = 1e-5  # a smaller relative gain from a round of flips ends the descent
_PROMISE = 5e-5  # flips that promise less are not tried; they keep about a tenth of it
_COST_ACCURACY = 1e-7
_STUCK_ROUNDS = 3  # of paying for overloads in a row
_TRUSTED_ROUNDS = 10  # times as many are allowed where each takes only a step


@dataclass(frozen=True, eq=False)
class Candidate:
    """A point, its objective (inf if the screen rejects it), and the cuts that hold it."""

    value: float
    point: Floats
    cuts: tuple[Cut, ...]
    screening: Screening


def start_at(
    instance: Instance, seed: Floats, cuts: Sequence[Cut] = (), use_caps: bool = True
) -> tuple[DescentLp, Screening]:
    """The LP of the seed's pattern, with these cuts and the limits that it nearly breaks."""
    model = DescentLp(instance, seed, use_caps)
    screening = instance.screen(seed, _SEED_MARGIN)
    chosen = {cut.key: cut for cut in (*_near_cuts(instance, screening), *cuts)}
    model.add_cuts(list(chosen.values()), screening.now)
    model.reserve.cover(screening.now, known=model.pattern.event)
    return model, screening


def _near_cuts(instance: Instance, screening: Screening) -> list[Cut]:
    """Guarding a line in one outage alone invites the LP to shift the strain to the next worst."""
    lines, sides, _ = parts_of(screening.cells)
    ties = _TIE * np.abs(instance.problem.flow_limits.after_mw[sides, lines].clip(-1e6, 1e6))
    limits, worst = limit_of(screening.cells).tolist(), screening.worst_mw
    cuts: list[Cut] = []
    worst_of: dict[int, float] = {}
    for place in (-worst).argsort(kind="stable").tolist():
        if not instance.hard_limits and screening.total_mw[place] > max(worst[place], BREACH_MW):
            cuts.append(screening.summed_cut(place))
        if worst[place] >= worst_of.setdefault(limits[place], worst[place]) - ties[place] and (
            len(worst_of) <= _SEED_CUTS or worst[place] > -BREACH_MW
        ):
            cuts += screening.worst_cuts(place, _RIVALS, ties[place])
    return cuts


def descend(
    model: DescentLp,
    found: Callable[[Candidate], None],
    rounds: int,
    accuracy: float = _GAIN,
    seed: tuple[Floats, Screening] | None = None,
) -> bool:
    """Report ever cheaper dispatches. True if the last is a local optimum, within `rounds`."""
    instance, pattern, region = model.instance, model.pattern, TrustRegion(model, seed)
    best = level = INF
    stuck, left = 0, rounds * _TRUSTED_ROUNDS
    while left > 0 and (solution := model.solve()):
        point = model.point(solution)
        screening = instance.screen(point)
        if (value := instance.value(point, screening)) < best:
            best = value
            found(Candidate(value, point, model.binding_cuts(solution), screening))
        moved = region.judge(point, screening, solution.value)

        strays, on_kink = pattern.strays(screening.now)
        gains = on_kink * pattern.flip_gains(solution)
        promise = gains.max(axis=0, initial=0.0) @ instance.limit  # if each unit moved by its r
        paying = instance.hard_limits and model.overloaded(solution).any()
        scale, flips, now = abs(solution.value), (gains > 0) | strays, screening.now
        reached = (
            region.merit - solution.value <= (accuracy if model.approximate else _GAIN) * scale
        )
        if reached and region.reopen(10 * accuracy * scale):
            continue
        stuck = stuck + 1 if paying and (reached or not model.approximate) else 0
        if stuck > _STUCK_ROUNDS:
            return False
        if stuck:
            flips = model.unsaturating(solution, flips)
        elif reached and not (paying or strays.any()) and (best < INF or not instance.hard_limits):
            if promise <= _PROMISE * scale or solution.value >= level:
                if model.approximate or not model.costs.refine(solution, point, _COST_ACCURACY):
                    return True
                continue
            level = solution.value - _GAIN * scale
        model.drop_idle_cuts(solution)
        cuts = len(model.cuts)
        if model.approximate and not moved and region.centre:
            flips = pattern.strays(region.centre[1].now)[0] | (flips & reached)
        grew = pattern.flip(flips) | model.reserve.cover(now, solution)
        grew |= model.separate(screening, solution, now)
        grew |= model.costs.refine(
            solution, point, accuracy / 2 if model.approximate else _COST_ACCURACY
        )
        if not grew and not (model.approximate and moved):
            return best < INF
        region.confine(0 if moved else cuts)
        left -= 1 if model.approximate else _TRUSTED_ROUNDS
    return False
