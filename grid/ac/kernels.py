"""The compiled loops of one Newton step. Everything is per unit."""

import numpy as np

from grid.ac.circuit import Complexes
from grid.support.arrays import Bools, Floats, Ints
from grid.support.compiled import kernel

STIFFNESS = 1e7
"""A bus that holds a voltage gives this much reactive power for each unit that it lacks. So the
voltage is held to a millionth, and plants that hold the same bus share the work."""

_ROUNDING_PU = 1e-6


@kernel
def respond(
    extra: Floats, island: Ints, bus: Ints, limit: Floats, room: Floats, on_loads: Floats,
    bus_island: Ints, moves: Floats, signal: Floats, given: Floats, slope: Floats,
) -> None:  # fmt: skip
    """Share out each island's `extra` by the response rule, with no bound on the signal.

    `room` (2, units) is upwards and downwards. What no unit can give falls `on_loads`. It fills in
    each unit's move, each island's signal, what each bus gets, and its share of a little more.
    """
    islands = len(extra)
    signal[:] = 0.0
    following, left = np.zeros(islands), np.zeros(islands)
    for _ in range(len(limit) + 2):  # each pass but the last saturates a unit
        following[:] = 0.0
        left[:] = np.abs(extra)
        for unit in range(len(limit)):
            own = island[unit]
            most = room[int(extra[own] < 0), unit]
            moves[unit] = min(signal[own] * limit[unit], most)
            left[own] -= moves[unit]
            following[own] += limit[unit] * (moves[unit] < most)
        settled = True
        for own in range(islands):
            if following[own] > 0 and left[own] > 1e-11:
                signal[own] += left[own] / following[own]
                settled = False
        if settled:
            break
    signs = np.where(extra < 0, -1.0, 1.0)
    for at in range(len(given)):
        own = bus_island[at]
        slope[at] = on_loads[at] * (following[own] == 0)
        given[at] = slope[at] * left[own] * signs[own]
    for unit in range(len(limit)):
        own = island[unit]
        if following[own] > 0 and moves[unit] < room[int(extra[own] < 0), unit]:
            slope[bus[unit]] += limit[unit] / following[own]
        moves[unit] *= signs[own]
        given[bus[unit]] += moves[unit]
    signal *= signs


@kernel
def mismatches(
    point: Floats, ends: Ints, closed: Bools, admittance: Complexes, drawn: Complexes,
    given: Floats, flows: Complexes, lacking: Complexes,
) -> None:  # fmt: skip
    """The power into each end of each branch, and what each bus lacks before any holds a voltage.

    `point` (buses, 2) has angles and voltages. `drawn` (3, buses) goes with 1, V and V².
    """
    phasor = np.empty(len(point), dtype=np.complex128)
    for bus in range(len(point)):
        angle, volts = point[bus, 0], point[bus, 1]
        phasor[bus] = complex(volts * np.cos(angle), volts * np.sin(angle))
        lacking[bus] = drawn[0, bus] + volts * (drawn[1, bus] + volts * drawn[2, bus]) - given[bus]
    for end in range(2):
        for branch in range(len(closed)):
            near, far = ends[end, branch], ends[1 - end, branch]
            current = admittance[end, branch, 0] * phasor[near]
            current += admittance[end, branch, 1] * phasor[far]
            flows[end, branch] = phasor[near] * current.conjugate() if closed[branch] else 0j
            lacking[near] += flows[end, branch]


@kernel
def residuals(
    point: Floats, lacking: Complexes, live: Bools, held: Ints, setpoint: Floats, limits: Floats,
    side: Ints, right: Floats,
) -> float:  # fmt: skip
    """Fill in the equations' errors, and return the largest: infinite if any is no number.

    A bus's `side` is 0 while it holds the voltage at `held`, and -1 or 1 at its Mvar `limits`.
    """
    worst = 0.0
    for bus in range(len(live)):
        error = lacking[bus].imag
        if held[bus] >= 0 and side[bus]:
            error -= limits[int(side[bus] > 0), bus]
        elif held[bus] >= 0:
            error -= STIFFNESS * (setpoint[bus] - point[held[bus], 1])
        right[2 * bus] = -lacking[bus].real if live[bus] else 0.0
        right[2 * bus + 1] = -error if live[bus] else 0.0
        size = abs(right[2 * bus]) + abs(right[2 * bus + 1])
        worst = max(worst, size) if np.isfinite(size) else np.inf
    return worst


@kernel
def switch_sides(
    point: Floats, lacking: Complexes, held: Ints, setpoint: Floats, limits: Floats, side: Ints,
    share: float,
) -> bool:  # fmt: skip
    """Put buses at the Mvar limits that they pass, and free those that need theirs no longer.

    A bus waits if it passes its limit by less than `share` of what the furthest does. One that goes
    to and fro for ever has no side that suits it: past that point the voltage collapses.
    """
    holders, least, switched = np.flatnonzero(held >= 0), _ROUNDING_PU, False
    for bus in holders:
        if not side[bus]:
            mvar = lacking[bus].imag
            least = max(least, share * max(mvar - limits[1, bus], limits[0, bus] - mvar))
    for bus in holders:
        mvar, wanted = lacking[bus].imag, STIFFNESS * (setpoint[bus] - point[held[bus], 1])
        if not side[bus]:
            side[bus] = int(mvar - limits[1, bus] > least) - int(limits[0, bus] - mvar > least)
            switched |= side[bus] != 0
        elif side[bus] * (wanted - mvar) < 0:
            side[bus], switched = 0, True
    return switched


@kernel
def jacobian(
    point: Floats, ends: Ints, closed: Bools, admittance: Complexes, drawn: Complexes,
    flows: Complexes, live: Bools, held: Ints, side: Ints, references: Ints, own_slots: Ints,
    across_slots: Ints, held_slot: Ints, values: Floats,
) -> None:  # fmt: skip
    """The derivatives of `residuals`' errors. A spring at each reference bus makes them regular."""
    values[:] = 0.0
    for bus in range(len(live)):
        angle, volts = own_slots[bus, 0], own_slots[bus, 1]
        if not live[bus]:
            values[angle] = values[volts + 1] = 1.0
            continue
        load = drawn[1, bus] + 2 * point[bus, 1] * drawn[2, bus]
        values[volts] += load.real
        values[volts + 1] += load.imag
        if held[bus] >= 0 and not side[bus]:
            values[held_slot[bus]] += STIFFNESS
    for bus in references:
        values[own_slots[bus, 0]] += 1.0
    for end in range(2):
        for branch in range(len(closed)):
            if not closed[branch]:
                continue
            near, far = ends[end, branch], ends[1 - end, branch]
            own = admittance[end, branch, 0].conjugate() * point[near, 1] ** 2
            mutual = flows[end, branch] - own
            by_near, by_far = (
                (2 * own + mutual) * (1 / point[near, 1]),
                mutual * (1 / point[far, 1]),
            )
            for slot, term in (
                (own_slots[near, 0], 1j * mutual),
                (own_slots[near, 1], by_near),
                (across_slots[end, branch, 0], -1j * mutual),
                (across_slots[end, branch, 1], by_far),
            ):
                values[slot] += term.real
                values[slot + 1] += term.imag


@kernel
def by_currents(
    point: Floats, right: Floats, held: Ints, side: Ints, own_slots: Ints, values: Floats
) -> None:
    """Make the step one for the errors in current, at each bus that holds no voltage.

    Currents are linear in the voltages, so a huge flow over a tie does not lead the step astray.
    """
    for bus in range(len(point)):
        if held[bus] < 0 or side[bus]:
            mw, mvar, (angle, volts) = right[2 * bus], right[2 * bus + 1], own_slots[bus]
            values[angle] -= mvar
            values[angle + 1] += mw
            values[volts] += mw / point[bus, 1]
            values[volts + 1] += mvar / point[bus, 1]


@kernel
def advance(
    steps: Floats, references: Ints, island: Ints, longest: float, point: Floats, extra: Floats
) -> None:
    """Take a step. `steps` has it for the errors, and for a unit more of each island's `extra`.

    The mix of the two that leaves each reference bus's angle alone needs no spring. It is cut short
    so that no voltage moves by more than `longest`, and no angle by more than five times that.
    """
    more = -steps[0][2 * references] / steps[1][2 * references]
    size = longest
    for place in range(steps.shape[1]):
        steps[0, place] += more[island[place // 2]] * steps[1, place]
        size = max(size, abs(steps[0, place]) * (1.0 if place % 2 else 0.2))
    for bus in range(len(point)):
        point[bus, 0] += steps[0, 2 * bus] * (longest / size)
        point[bus, 1] += steps[0, 2 * bus + 1] * (longest / size)
    extra += more * (longest / size)
