"""A dynamic program over schedules, whose state is the set of costs and charges within range.

A label stands for some schedules up to an edge. For each line of `relaxation.py` it holds a lower
bound on g − ρ·x, where g is the cost so far in kg, x the energy left in J, and ρ = λ/w the line's
equivalence factor. Those half-planes enclose every (g, x) that the schedules can have come to.
A step shifts each of them, and the energy window, the floors and the caps then cut the set.

Labels that end in the same mode and share a key are joined. For a lower bound they are joined by
their convex hull, which loses no schedule. To find good schedules, only a few of the best are kept.
The key counts start fuel and stopped time, each in quanta, so finer quanta join fewer labels and
give a tighter bound for more work.
"""

from __future__ import annotations

import math

import numpy as np

from hemsim.solver.dwell import Floats, Mask, Position, Steps, allowed_until
from hemsim.solver.problem import Problem
from hemsim.solver.schedule.candidates import Modes, Ranked
from hemsim.solver.schedule.relaxation import (
    choose_prices,
    fuel_to_burn,
    lighten,
    rule_out,
    split_battery_costs,
    trace_lines,
)
from hemsim.stages.compiling import helper, inlined, kernel
from hemsim.stages.equations import Record, Records

# The factor by which a stride is shortened, and the most quanta of stopped time.
ZOOM, FINEST = 4, 2048
_SCHEDULES = 12  # that one sweep returns
# In about a nanosecond each: for a bound whose labels could multiply, and for any other sweep.
_WORK, _AMPLE = 150_000_000, 2**50
_MOST_LABELS, _MOST_CHANGES = 40_000, 10_000_000
# The most times that a label is cut to the limits while it crosses many steps at once.
_CHECKS = 4

# One sweep over the flight. Energies are those of all batteries, above the bottom of their window.
SWEEP = np.dtype(
    [
        ("mode", "i8"),  # before the first step
        ("free", "i8"),  # the first step at which it may change
        ("energy", "f8"),
        ("window", "f8"),
        ("energy_price", "f8"),
        ("start_fuel", "f8"),
        ("ceiling", "f8"),  # a label whose g + b·(x₀ − window) is above this is dropped
        ("width", "i8"),  # for a plan, the most labels that a mode keeps at an edge
        ("hull", "i8"),  # whether this is a bound
        ("check_interval", "f8"),  # s; a shorter time is cut to the limits only at its end
        ("fuel_quantum", "f8"),  # kg
        ("most_start_fuel", "f8"),  # labels that have burnt more have one key for it
        ("time_quantum", "f8"),  # turbine-seconds
        ("judges", "i8", (3,)),  # the lines on which a better label is lower, the likeliest first
        ("work", "i8"),  # what may still be done, in about a nanosecond each
        ("made", "i8"),  # labels so far
        ("unused", "i8"),  # the first in their list, or -1
    ]
)
EDGE = np.dtype(
    [
        ("time", "f8"),
        ("next", "i8"),  # the next edge at which this sweep may change the mode
        ("free", "i8"),  # and the next after a change here
        ("corner", "i8"),  # the next edge whose limits must not be stepped over
        ("floor", "f8"),  # x + floor_tilt·g ≥ floor, in J
        ("floor_tilt", "f8"),  # J/kg
    ]
)
_LABEL = np.dtype(
    [
        ("mode", "i8"),
        ("start_fuel", "f8"),
        ("stopped", "f8"),  # turbine-seconds so far, less those of this mode held from time 0
        ("fuel_key", "f8"),
        ("time_key", "f8"),
        ("regret", "f8"),  # kg above the best label, at the likely price or at a high one
        ("change", "i8"),  # its last, in the list of changes
        ("next", "i8"),  # in the list of its edge, or of unused labels
    ]
)
_CHANGE = np.dtype([("step", "i4"), ("mode", "i4"), ("before", "i4")])


class DynamicProgram:
    """The sweeps for one problem, with this many `lines` and tangents at the plan `reference`."""

    def __init__(self, problem: Problem, choice: Modes, reference: Records, lines: int) -> None:
        assert problem.stops
        modes, rules, start, position = choice
        self._modes, self._rules, self._allowed = modes, rules, rules.allowed[start:]
        self._mass, self._floor_slack = problem.initial.mass, problem.stops.floor_slack
        self._reference = reference
        self._times = rules.times[start:] - rules.times[start]
        self._free = rules.free_after[start:] - start
        self._first_free = max(position.free - start, 0)
        self._until_at_reference = self._until(np.column_stack([reference["mass"]] * 2))
        self._allowed_at_reference = self._until_at_reference > np.arange(len(modes))[:, None]
        self.work_done = 0

        self._mass_range = self._widest_masses()
        lightest = self._mass_range[:, 0]
        most_burnt = self._mass - np.append(lightest[1:], lightest[-1])
        offset, self._costs = split_battery_costs(modes[:, -1], reference, most_burnt)
        final_price, prices = problem.prices.energy + offset, np.empty(lines)
        choose_prices()(modes, reference, self._until_at_reference, final_price, offset, prices)
        prices.sort()
        shape = len(modes) + 1, len(rules.counts), lines
        self._weights, self._totals = np.empty(shape), np.empty(shape)
        trace_lines()(modes, reference, prices, offset, self._costs, self._weights, self._totals)
        self._factors = prices / self._weights

        last, self._sweeps = modes[-1, -1], np.zeros(1, SWEEP)
        self._sweep = sweep = self._sweeps[0]
        sweep["mode"], sweep["free"] = position.mode, self._first_free
        sweep["energy"] = last["count"] * (problem.initial.energy - last["energy_min"])
        sweep["window"] = last["count"] * (last["energy_max"] - last["energy_min"])
        sweep["energy_price"], sweep["start_fuel"] = final_price, rules.start_fuel
        self._edges, self._least_costs = self._limits()
        # The fuel is below g, and the final cost below a label's g, by at most this many kg.
        overstated = np.maximum(self._costs["most"], 0.0) * (1 / self._costs["weight_after"] - 1)
        self._cost_slack = max(float(overstated.max()), 0.0) - float(self._costs["least"].min())
        judges = self._likely_price() * np.array([1.0, 0.7, 4.0])
        sweep["judges"] = np.searchsorted(prices, judges)
        fuel = float(reference["flow"] @ np.diff(self._times)) * rules.counts[-1]
        self._fuel_quantum = max(rules.start_fuel, 2e-4 * fuel, 1e-12)
        # The time in which the mean demand would drain a quarter of the battery.
        draw = max(float(np.abs(reference["demand"]).mean()) * last["count"], 1e-9)
        self._check_interval = max(sweep["window"] / (4 * draw), 1e-9)

    def schedules(
        self, stride: int, quanta: int, width: int, around: Steps | None = None
    ) -> Ranked:
        """Good schedules that change only every `stride` steps, and where what is allowed does.

        About `width` labels are kept at each edge. `around` a schedule, they differ from it only
        within a few strides of its changes.
        """
        allowed, sweep = self._allowed_at_reference, self._sweep
        count, kinds = allowed.shape
        may_change = np.zeros(count + 1, bool)
        if around is None:
            may_change[::stride] = True
        else:
            near = np.arange(kinds) == around[:, None]
            for change in Position(sweep["mode"], 0).changes(around):
                first, last = max(change - ZOOM * stride, 0), change + ZOOM * stride
                near[first:last] = True
                may_change[first + (change - first) % stride : last + 1 : stride] = True
            allowed = allowed & near
        may_change[1:count] |= (allowed[1:] != allowed[:-1]).any(axis=1)
        may_change[[0, self._first_free, count]] = True
        sweep["hull"], sweep["most_start_fuel"] = False, math.inf
        sweep["check_interval"] = self._check_interval
        sweep["width"] = max(2 * width // kinds, 4)
        points, until = np.flatnonzero(may_change), allowed_until(allowed)
        return self._run(self._edges, points, until, math.inf, quanta, _AMPLE) or []

    def bound(
        self, ceiling: float, best: Steps, quanta: int, allowed: Mask | None = None
    ) -> tuple[float, Ranked] | None:
        """A cost in kg that no `allowed` schedule is below, and the schedules that come nearest.

        None if that is too much work. `ceiling` is the cost of the schedule `best`. With 0 `quanta`
        each mode has one label. With 1 it has one for each count of starts, up to one more than in
        `best`. With more, labels are told apart by their stopped time too.
        """
        sweep, rules, edges = self._sweep, self._rules, self._edges.copy()
        edges["floor"] -= self._floor_slack * self._modes[0, -1]["count"]
        counts = rules.counts
        starts = np.maximum(np.diff(counts[best], prepend=counts[sweep["mode"]]), 0).sum()
        sweep["hull"], sweep["most_start_fuel"] = True, (starts + counts[1]) * rules.start_fuel
        sweep["check_interval"] = 1e-9
        points, until = np.arange(len(edges)), self._until(self._masses(ceiling), allowed)
        ranked = self._run(edges, points, until, ceiling, quanta, _WORK if quanta else _AMPLE)
        return None if ranked is None else (min([ceiling, *(cost for cost, _ in ranked)]), ranked)

    def _limits(self) -> tuple[Records, Floats]:
        """The edges with each floor as a half-plane in (g, x), and the least g by step and mode.

        The mass is m₀ − f and f = g − C/ω, with C at whichever end of its range loses no plan.
        """
        stages, mass, costs = self._modes[:, -1], self._mass, self._costs[1:]
        edges, count = np.zeros(len(stages) + 1, EDGE), stages["count"]
        least, most = costs["least"] / costs["weight_after"], costs["most"] / costs["weight_after"]
        lightens, slope = stages["mass_loss"] > 0, count * stages["floor_slope"]
        floor = count * (stages["energy_floor"] - stages["energy_min"])
        floor += slope * (mass - stages["floor_mass"])
        tilt = slope * lightens
        edges["time"], edges["floor_tilt"][1:] = self._times, tilt
        edges["floor"][1:] = floor + np.minimum(tilt * least, tilt * most)
        to_burn = np.empty(self._modes.shape)
        fuel_to_burn()(self._modes, self._reference, to_burn)

        # A plan can touch a floor only where that is smooth or concave, and a cap where it falls.
        burnt = mass - self._reference["mass"]
        heights = np.concatenate(([0.0], np.maximum(floor - tilt * burnt, 0.0), [0.0]))
        corners = np.diff(heights, 2) < -1e-3 * self._sweep["window"]
        corners |= np.diff(np.minimum.accumulate(np.append(mass, stages["mass_max"]))) < 0
        corners[-1] = True
        edges["corner"][:-1] = _first_from(1 + np.flatnonzero(corners), np.arange(1, len(edges)))
        return edges, to_burn + least[:, None]

    def _likely_price(self) -> float:
        """The λ of the best bound from a single line, with no starts and only the final floor."""
        sweep, prices, last = self._sweep, self._factors[-1, 0], self._edges[-1]
        by_step = np.diff(self._totals, axis=0)
        by_step[~self._allowed_at_reference] = math.inf
        burnt = self._mass - self._reference["mass"][-1]
        floor = max(last["floor"] - last["floor_tilt"] * burnt, 0.0)
        excess = prices - sweep["energy_price"]
        left = np.where(excess > 0, floor, sweep["window"])
        bounds = by_step.min(axis=1).sum(axis=0) + excess * (left - sweep["energy"])
        first = self._modes[0, -1]
        usual = (1 + first["fuel_surcharge"]) * first["fuel"]["linear"]
        return float(np.clip(prices[np.argmax(bounds)], 0.5 * usual, 5 * usual))

    def _widest_masses(self) -> Floats:
        """The least and the most in kg at each step, in any plan."""
        rules, masses = self._rules, np.full((len(self._modes), 2), self._mass)
        dwells = self._times[:-1] // max(rules.dwell_time, 1e-9)
        changes = np.minimum(np.arange(len(masses)), dwells)
        starts = np.diff(changes, prepend=-1.0) * rules.counts[-1]
        lighten()(self._modes, masses, starts * rules.start_fuel)
        return masses

    def _masses(self, ceiling: float) -> Floats:
        """The same, in any plan that costs less than `ceiling`."""
        sweep, mass, masses = self._sweep, self._mass, self._mass_range.copy()
        refund = sweep["energy_price"] * (sweep["window"] - sweep["energy"])
        masses[:, 0] = np.maximum(masses[:, 0], mass - (ceiling + refund + self._cost_slack))
        return masses

    def _until(self, masses: Floats, allowed: Mask | None = None) -> Steps:
        """`allowed_until`, for the modes that have enough power at some mass in each range."""
        allowed = (self._allowed if allowed is None else allowed).copy()
        rule_out()(self._modes, masses, allowed)
        return allowed_until(allowed)

    def _run(
        self, edges: Records, points: Steps, until: Steps, ceiling: float, quanta: int, work: int
    ) -> Ranked | None:
        """One sweep, in which the mode may change only at the edges `points`."""
        count, counts, sweep = len(until), self._rules.counts, self._sweep
        edges["next"][:-1] = _first_from(points, np.arange(1, count + 1))
        edges["free"][:-1] = _first_from(points, self._free)
        sweep["fuel_quantum"] = self._fuel_quantum if quanta else math.inf
        sweep["time_quantum"] = counts[-1] * self._times[-1] / quanta if quanta > 1 else math.inf
        sweep["ceiling"], sweep["work"] = ceiling + self._cost_slack, work
        costs, schedules = np.full(_SCHEDULES, math.inf), np.empty((_SCHEDULES, count), np.int64)
        tables = self._factors, self._weights, self._totals, self._least_costs
        finished = sweep_labels()(*tables, edges, until, counts, self._sweeps, costs, schedules)
        self.work_done += work - int(sweep["work"])
        if not finished:
            return None
        return [pair for pair in zip(costs.tolist(), schedules, strict=True) if pair[0] < ceiling]


def _first_from(points: Steps, edges: Steps) -> Steps:
    """For each edge, the first of the sorted `points` that is not before it."""
    return points[np.searchsorted(points, edges)]


@helper
def _advance(
    values: Floats,
    prices: Floats,
    weights: Floats,
    totals: Floats,
    least_costs: Floats,
    edges: Records,
    mode: int,
    first: int,
    last: int,
    sweep: Record,
    start_fuel: float,
) -> bool:
    """Carry a label from the edge `first` to `last`. False if it can no longer beat the ceiling."""
    intervals = (edges[last].time - edges[first].time) / sweep.check_interval
    lines, parts = len(values), min(last - first, int(min(1 + intervals, _CHECKS)))
    start, part = first, 1
    while start < last:
        check = first + (last - first) * part // parts
        stop = min(check, edges[start].corner)
        before, after = weights[start, mode], weights[stop, mode]
        burnt = start_fuel if start == first else 0.0
        for line in range(lines):
            gained = totals[stop, mode, line] - totals[start, mode, line]
            gained += burnt * weights[start + 1, mode, line]
            values[line] = (values[line] * before[line] + gained) / after[line]

        slopes, edge = prices[stop, mode], edges[stop]
        if edge.floor > 0 or edge.floor_tilt != 0:
            _intersect(values, slopes, 1.0, edge.floor_tilt, edge.floor)
        if least_costs[stop - 1, mode] > values[0]:
            _intersect(values, slopes, 0.0, 1.0, least_costs[stop - 1, mode])
        _cut_to_window(values, slopes, sweep.window)
        sweep.work -= 8 * lines
        start, part = stop, part + (stop == check)
    return bool(values[0] + sweep.energy_price * (sweep.energy - sweep.window) < sweep.ceiling)


@inlined
def _cut_to_window(values: Floats, slopes: Floats, window: float) -> None:
    """Cut a label to 0 ≤ x ≤ window, by `_tilted` from each line to the next, down and then up."""
    bound, slope = values[-1], slopes[-1]
    for line in range(len(values) - 2, -1, -1):
        bound, slope = _tilted(bound, slope, slopes[line], window), slopes[line]
        bound = values[line] = bound if bound > values[line] else values[line]
    for line in range(1, len(values)):
        bound, slope = _tilted(bound, slope, slopes[line], window), slopes[line]
        bound = values[line] = bound if bound > values[line] else values[line]


@helper
def _intersect(values: Floats, slopes: Floats, a: float, b: float, level: float) -> None:
    """Cut a label to the half-plane a·x + b·g ≥ level.

    A line ρ is a positive sum of that half-plane and a steeper line ρ′, in the shares
    (ρ′ − ρ)/(a + b·ρ′) and (a + b·ρ)/(a + b·ρ′), so the same sum of their bounds is one for it.
    """
    for line in range(len(values) - 2, -1, -1):
        rise, norm = slopes[line + 1] - slopes[line], a + b * slopes[line + 1]
        if rise == 0:
            values[line] = max(values[line], values[line + 1])
        elif rise > 0 and norm > 0:
            mixed = ((a + b * slopes[line]) * values[line + 1] + rise * level) / norm
            values[line] = max(values[line], mixed)


@inlined
def _tilted(bound: float, slope: float, new_slope: float, window: float) -> float:
    """The bound on g − new_slope·x that one on g − slope·x gives, with 0 ≤ x ≤ window."""
    return bound - (new_slope - slope) * window if new_slope > slope else bound


@helper
def _convert(values: Floats, old: Floats, into: Floats, new: Floats, sweep: Record) -> None:
    """The same label on another mode's lines. A mean of two half-planes is one too."""
    low = 0
    for line in range(len(values)):
        while low < len(values) - 2 and old[low + 1] <= new[line]:
            low += 1
        if old[low] <= new[line] < old[low + 1]:
            share = (new[line] - old[low]) / (old[low + 1] - old[low])
            into[line] = values[low] + share * (values[low + 1] - values[low])
        else:
            into[line] = _tilted(values[low + 1], old[low + 1], new[line], sweep.window)


@inlined
def _set_keys(label: Record, sweep: Record) -> None:
    """They stay as they are while the mode does, so labels are joined only as they change it."""
    label.fuel_key = np.rint(min(label.start_fuel, sweep.most_start_fuel) / sweep.fuel_quantum)
    label.time_key = np.rint(label.stopped / sweep.time_quantum)


@inlined
def _absorbs(labels: Records, values: Floats, kept: int, other: int, sweep: Record) -> bool:
    """Let `kept` stand for `other` as well, if they share a key or one is nowhere worse."""
    one, two, lines = labels[kept], labels[other], values.shape[1]
    same_key = one.fuel_key == two.fuel_key and one.time_key == two.time_key
    lower = higher = False
    for line in range(3 if same_key else lines):
        # From both ends, where labels differ most.
        at = sweep.judges[line] if same_key else line // 2 if line % 2 else lines - 1 - line // 2
        lower = lower or values[other, at] < values[kept, at]
        higher = higher or values[other, at] > values[kept, at]
        if same_key and sweep.hull:
            break
        if lower and higher:
            return False
    if lower:
        one.start_fuel, one.stopped, one.change = two.start_fuel, two.stopped, two.change
        one.fuel_key, one.time_key, one.regret = two.fuel_key, two.time_key, two.regret
    if lower or sweep.hull:
        for line in range(lines):
            values[kept, line] = (
                min(values[kept, line], values[other, line]) if sweep.hull else values[other, line]
            )
    return True


@helper
def _gather(
    labels: Records, values: Floats, index: int, kept: Steps, first: int, sweep: Record
) -> int:
    """Join the list from `index`, all of one mode, into `kept[first:]`. Returns where that ends."""
    least, richest, each = math.inf, math.inf, index
    while each >= 0:
        least, richest = (
            min(least, values[each, sweep.judges[0]]),
            min(richest, values[each, sweep.judges[2]]),
        )
        each = labels[each].next
    size = first
    while index >= 0:
        label, following, place, worst = labels[index], labels[index].next, first, first
        # Against the best at the likely price, or at a high one, since charge may yet be needed.
        label.regret = min(
            values[index, sweep.judges[0]] - least, values[index, sweep.judges[2]] - richest
        )
        while place < size and not _absorbs(labels, values, kept[place], index, sweep):
            worst = place if labels[kept[place]].regret > labels[kept[worst]].regret else worst
            place += 1
        sweep.work -= 8 * (place - first)
        if place == size and (sweep.hull or size - first < sweep.width):
            kept[size] = index
            size += 1
        else:
            if place == size and label.regret < labels[kept[worst]].regret:
                kept[worst], index = index, kept[worst]
            labels[index].next, sweep.unused = sweep.unused, index
        index = following
    return size


@helper
def _take(labels: Records, sweep: Record) -> int:
    """The index of a label that is not in use."""
    index: int = sweep.unused
    if index >= 0:
        sweep.unused = labels[index].next
        return index
    sweep.made += 1
    return int(sweep.made - 1)


@helper
def _trace_back(changes: Records, at: int, first_mode: int, schedule: Steps) -> None:
    """Write out the schedule whose last change is `at`."""
    for step in range(len(schedule) - 1, -1, -1):
        while at >= 0 and changes[at].step > step:
            at = changes[at].before
        schedule[step] = changes[at].mode if at >= 0 else first_mode


@helper
def _cost(values: Floats, slopes: Floats, sweep: Record) -> float:
    """The least of J = g + b·(x₀ − x) in kg, over a label at the last edge."""
    cost = -math.inf
    for line in range(len(values)):
        excess = slopes[line] - sweep.energy_price
        cost = max(cost, values[line] + min(excess, 0.0) * sweep.window)
    return float(cost + sweep.energy_price * sweep.energy)


_TABLE, _BY_STEP = np.empty((0, 0, 0)), np.empty((0, 0), np.int64)


@kernel(
    _TABLE,
    _TABLE,
    _TABLE,
    np.empty((0, 0)),
    np.empty(0, EDGE),
    _BY_STEP,
    np.empty(0),
    np.empty(0, SWEEP),
    np.empty(0),
    _BY_STEP,
)
def sweep_labels(
    prices: Floats,
    weights: Floats,
    totals: Floats,
    least_costs: Floats,
    edges: Records,
    until: Steps,
    counts: Floats,
    sweeps: Records,
    costs: Floats,
    schedules: Steps,
) -> bool:
    """Fill `costs` with those of the cheapest last labels, and `schedules` with one from each.

    The tables are by edge, mode and line, with ρ in `prices`. A mode with `counts` turbines is
    allowed from a step up to the edge `until`. False if the work allowed was not enough.
    """
    sweep, last, lines = sweeps[0], len(edges) - 1, prices.shape[2]
    labels, values = np.empty(_MOST_LABELS, _LABEL), np.empty((_MOST_LABELS, lines))
    changes = np.empty(min(sweep.work // (8 * lines), _MOST_CHANGES) + 2, _CHANGE)
    heads, kept = np.full((last + 1, len(counts)), -1), np.empty(_MOST_LABELS, np.int64)
    sweep.made, sweep.unused, changed, size = 1, -1, 0, 0

    first = labels[0]
    first.mode, first.start_fuel, first.stopped, first.change, first.next = sweep.mode, 0, 0, -1, -1
    _set_keys(first, sweep)
    for line in range(lines):
        values[0, line] = -prices[0, sweep.mode, line] * sweep.energy
    if until[0, sweep.mode] >= sweep.free and _advance(
        values[0],
        prices,
        weights,
        totals,
        least_costs,
        edges,
        sweep.mode,
        0,
        sweep.free,
        sweep,
        0.0,
    ):
        heads[sweep.free, sweep.mode] = 0

    for edge in range(last + 1):
        size = 0
        for mode in range(len(counts)):
            size = _gather(labels, values, heads[edge, mode], kept, size, sweep)
        for index in kept[: size if edge < last else 0]:
            label = labels[index]
            for turn in range(1, len(counts) + 1):  # staying comes last, and uses the label up
                if sweep.work < 0 or sweep.made == _MOST_LABELS or changed == len(changes):
                    return False
                mode, new, stop = (label.mode + turn) % len(counts), index, edges[edge].next
                added = counts[mode] - counts[label.mode]
                burnt = max(added, 0.0) * sweep.start_fuel
                if mode != label.mode:
                    stop = edges[edge].free
                    if until[edge, mode] < stop:
                        continue
                    new = _take(labels, sweep)
                    old = prices[edge, label.mode]
                    _convert(values[index], old, values[new], prices[edge, mode], sweep)
                    change, child = changes[changed], labels[new]
                    change.step, change.mode, change.before = edge, mode, label.change
                    child.mode, child.change, changed = mode, changed, changed + 1
                    child.start_fuel = label.start_fuel + burnt
                    child.stopped = label.stopped + added * edges[edge].time
                    _set_keys(child, sweep)
                if until[edge, mode] >= stop and _advance(
                    values[new],
                    prices,
                    weights,
                    totals,
                    least_costs,
                    edges,
                    mode,
                    edge,
                    stop,
                    sweep,
                    burnt,
                ):
                    labels[new].next, heads[stop, mode] = heads[stop, mode], new
                else:
                    labels[new].next, sweep.unused = sweep.unused, new

    ends = np.empty(size)
    for place in range(size):
        ends[place] = _cost(values[kept[place]], prices[last, labels[kept[place]].mode], sweep)
    for rank in range(min(len(costs), size)):
        best = 0
        for place in range(size):
            best = place if ends[place] < ends[best] else best
        costs[rank], ends[best] = ends[best], math.inf
        _trace_back(changes, labels[kept[best]].change, sweep.mode, schedules[rank])
    return True
