"""Descent over saturation patterns: a cheap secure dispatch from a few small LPs.

Solve the LP of a seed's pattern, screen every outage, add the limits that break, and flip the units
that would be cheaper on the other side of their kink. A flip keeps the point feasible, so the cost
only falls. It is a heuristic: it can stop at a local optimum, or find nothing.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from grid.arrays import Floats, Ints
from solvers.instance import Instance
from solvers.lp import INF
from solvers.pattern import PatternLp
from solvers.screening import Screening

_SEED_MARGIN = 0.05  # limits that a seed loads to within this fraction are in the first LP
_SEED_OUTAGES = 20
_RIVALS = 2  # further states for a line, where they load it within _TIE of the worst one
_TIE = 0.001
_NEW_OUTAGES = 5
_GAIN = 1e-5  # a smaller relative gain from a round of flips ends the descent
_PROMISE = 5e-5  # flips that promise less are not tried; they keep about a tenth of it
_STUCK_ROUNDS = 3  # of paying for overloads in a row


@dataclass(frozen=True, eq=False)
class Candidate:
    """A dispatch, its objective (inf if the screen rejects it), and the cuts that hold it."""

    value: float
    dispatch: Floats
    cuts: Ints


def start_pattern(instance: Instance, seed: Floats, use_caps: bool = True) -> PatternLp:
    """The LP of the seed's pattern, with the limits that the seed breaks or nearly breaks."""
    model = PatternLp(instance, use_caps)
    seed = np.clip(seed, model.pmin, model.pmax)
    screening = instance.screen(seed, _SEED_MARGIN)
    cuts = model.new_cuts(screening, _SEED_OUTAGES, -INF)

    # Guarding a line in one outage alone invites the LP to shift the strain to the next worst.
    branches = instance.problem.case.branches
    lines, excess = screening.cuts % (2 * branches), screening.excess_mw
    worst = np.full(2 * branches, -INF)
    np.maximum.at(worst, lines, excess)
    rival = excess > worst[lines] - _TIE * instance.problem.outage_limit_mw[lines // 2]
    for _ in range(_RIVALS):
        rival &= ~np.isin(screening.cuts, cuts)
        rivals = Screening(screening.cuts[rival], excess[rival], screening.signals)
        cuts = np.append(cuts, model.new_cuts(rivals, _RIVALS, -INF))
    model.watch(cuts, seed, screening.signals)
    return model


def descend(model: PatternLp, found: Callable[[Candidate], None], rounds: int) -> bool:
    """Report ever cheaper dispatches. True if the last is a local optimum, within `rounds`."""
    instance = model.instance
    best = level = INF
    stuck = 0
    while rounds > 0 and (solution := model.solve()):
        dispatch = model.dispatch(solution)
        screening = instance.screen(dispatch)
        value = instance.value(dispatch, screening)
        if value < best:
            best = value
            found(Candidate(value, dispatch, model.binding_cuts(solution)))

        strays, on_kink = model.strays(dispatch, screening.signals)
        gains = on_kink * model.flip_gains(solution)
        flips = gains > 0
        promise = gains.max(axis=0, initial=0.0) @ model.limit  # if each unit moved by its r
        broken = model.new_cuts(screening, _NEW_OUTAGES)
        stuck = stuck + 1 if model.overloaded(solution) and instance.hard_limits else 0
        if stuck > _STUCK_ROUNDS:
            return False
        refined = model.refine_costs(solution)
        if stuck or strays.any() or len(broken):
            level = INF
        elif promise > _PROMISE * abs(solution.value) and solution.value < level:
            level = solution.value - _GAIN * abs(solution.value)
        elif refined:
            continue
        else:
            return best < INF
        rounds -= 1
        flips |= strays
        if stuck:
            flips = model.unsaturating(solution, flips)
        model.flip(flips)
        model.watch(broken, dispatch, screening.signals)
    return False
