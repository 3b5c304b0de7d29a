"""A lower bound on the response's effect on a flow, with no column for the event.

For one call, Σ δ + missing = amount. So for any λ,

    w·δ + μ missing = λ amount + (μ - λ) missing + Σ (w_i - λ) δ_i.

Take any set F of the responding units, and λ their mean w weighted by r. Where w_i > λ, bound δ_i
from below: by n r_i - n̄ v_i in F, and by 0 outside. Where w_i < λ, bound it from above: by n r_i in
F, and by r_i - v_i outside. The terms in n cancel, and what is left is linear in v. It is valid for
every F, so F is chosen by which bound is tight at the present point.
"""

from dataclasses import dataclass

import numpy as np

from grid.arrays import Floats, Ints

_AT_BOUND_MW = 2e-7
_PASSES = 3


@dataclass(frozen=True, eq=False)
class Calls:
    """Calls on one pool of units, at the present point."""

    amount_mw: Floats
    signal: Floats  # |n|, as a first guess of the relaxation's
    highest_signal: Floats  # n̄
    lost: tuple[Ints, Ints]  # call and unit


def project(
    weights: Floats, limit: Floats, v: Floats, calls: Calls
) -> tuple[Floats, Floats, float]:
    """λ for each call; and the coefficients of v and the constant, summed over the calls.

    `limit` is r, and 0 for units outside the pool. Those with v = 0 are in every F, and those with
    v = r in none, so only the few in between need a look for each call.
    """
    whole, spent = (v <= _AT_BOUND_MW) & (limit > 0), (v >= limit - _AT_BOUND_MW) & (limit > 0)
    whole, spent = whole & ~(spent & (2 * v > limit)), spent & ~(whole & (2 * v <= limit))
    between = np.flatnonzero(~whole & ~spent & (limit > 0))
    count, (call, lost), highest = len(calls.signal), calls.lost, calls.highest_signal
    sure = limit * whole
    sure_limit = sure.sum() - np.bincount(call, sure[lost], count)
    sure_flow = sure @ weights - np.bincount(call, (sure * weights)[lost], count)

    w, r, short = weights[between], limit[between], v[between]
    present = np.ones((count, len(between)), dtype=bool)
    hit = ~whole[lost] & ~spent[lost] & (limit[lost] > 0)
    present[call[hit], between.searchsorted(lost[hit])] = False
    signal, steepest = calls.signal, weights.max(where=limit > 0, initial=weights.min())
    follows = present & (signal[:, None] < 1 - short / r)
    for done in range(1 + _PASSES * bool(len(between))):
        following = sure_limit + follows @ r
        slack = (sure_flow + follows @ (w * r)) / np.maximum(following, 1e-9)
        slack = np.where(following > 1e-6, slack, steepest)
        harms = w > slack[:, None]
        if done == _PASSES or not len(between):
            break
        if done:
            given = (present & ~follows & ~harms) @ (r - short) - highest * (
                (follows & harms) @ short
            )
            signal = np.clip((calls.amount_mw - given) / np.maximum(following, 1e-9), 0.0, highest)
        kinks = np.where(harms, highest[:, None] * (short / r), 1 - short / r)
        follows = present & ((signal[:, None] > kinks) == harms)

    order = slack.argsort()
    sums = np.zeros((4, count + 1))
    np.cumsum(
        np.array([np.ones(count), slack, highest, highest * slack])[:, order], 1, out=sums[:, 1:]
    )
    below = sums[:, slack[order].searchsorted(weights)]
    harm = weights * below[2] - below[3]  # Σ n̄ (w - λ)⁺ over the calls
    relief = sums[1, -1] - below[1] - weights * (count - below[0])  # Σ (λ - w)⁺
    own = weights[lost] - slack[call]
    harm -= np.bincount(lost, highest[call] * np.maximum(own, 0.0), len(v))
    relief -= np.bincount(lost, np.maximum(-own, 0.0), len(v))
    harm, relief = harm * whole, relief * spent
    gaps = w - slack[:, None]
    harm[between] = highest @ (gaps * (follows & harms))
    relief[between] = -(gaps * (present & ~follows & ~harms)).sum(axis=0)
    return slack, relief - harm, -float(relief @ limit)
