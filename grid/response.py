"""Automatic primary response: what the other units do when one is lost."""

import numpy as np

from grid.arrays import Floats, Ints


def response_signals(
    dispatch: Floats, pmax: Floats, response_limit: Floats, outages: Ints
) -> Floats:
    """The least n_s in [0, 1] that replaces each lost unit, or 1 where nothing does.

    The total response T(n) = Σ min(n r_i, headroom_i) is piecewise linear, with a kink where each
    unit saturates, so one sort gives it whole. Unit s does not help in its own outage, so n_s
    solves T(n) - min(n r_s, headroom_s) = g_s, and that function has the same kinks.
    """
    headroom = np.clip(pmax - dispatch, 0.0, response_limit)
    saturates_at = np.divide(
        headroom, response_limit, out=np.zeros_like(headroom), where=response_limit > 0
    )
    order = np.argsort(saturates_at)
    kinks = np.concatenate([[0.0], saturates_at[order], [1.0]])
    given = np.concatenate([[0.0], np.cumsum(headroom[order]), [headroom.sum()]])
    rising = response_limit.sum() - np.concatenate([[0.0], np.cumsum(response_limit[order])])
    total = given + kinks * np.append(rising, 0.0)
    kinks, first = np.unique(kinks, return_index=True)

    lost = dispatch[outages]
    others = total[first] - np.minimum(
        kinks * response_limit[outages, None], headroom[outages, None]
    )
    covered = others >= lost[:, None]
    upper = np.maximum(covered.argmax(axis=1), 1)
    rows = np.arange(len(outages))
    below, above = others[rows, upper - 1], others[rows, upper]
    share = np.divide(lost - below, above - below, out=np.zeros(len(lost)), where=above > below)
    signals = kinks[upper - 1] + np.clip(share, 0.0, 1.0) * (kinks[upper] - kinks[upper - 1])
    return np.where(covered.any(axis=1), signals, 1.0)


def bisect_signals(
    dispatch: Floats, pmax: Floats, response_limit: Floats, outages: Ints, steps: int = 50
) -> Floats:
    """n_s by the paper's bisection (Property 2): the reference for `response_signals`."""
    low, high = np.zeros(len(outages)), np.ones(len(outages))
    for _ in range(steps):
        middle = (low + high) / 2
        short = output_changes(dispatch, pmax, response_limit, outages, middle).sum(axis=1) < 0
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return high


def output_changes(
    dispatch: Floats, pmax: Floats, response_limit: Floats, outages: Ints, signals: Floats
) -> Floats:
    """g_s - g, (outages, units), where g_si = min(g_i + n_s r_i, Pmax_i) and g_ss = 0."""
    changes = np.minimum(signals[:, None] * response_limit, np.maximum(pmax - dispatch, 0.0))
    changes[np.arange(len(outages)), outages] = -dispatch[outages]
    return changes
