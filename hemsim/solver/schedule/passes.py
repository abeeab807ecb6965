"""The dynamic program as it is run: roughly for plans, and with every step for a bound."""

from __future__ import annotations

import math

import numpy as np

from hemsim.solver.schedule.labels import EDGE, PASS, search
from hemsim.solver.schedule.lines import Floats, Mask, Steps, choose_prices, trace_lines
from hemsim.solver.schedule.problem import Problem
from hemsim.solver.schedule.rules import Position, runs_until
from hemsim.stages.compiling import kernel
from hemsim.stages.equations import STAGE, Records, clip, demand, fuel_flow, rounding, shaft_demand

# Schedules, cheapest first, each with a cost that it is above.
Found = list[tuple[float, Steps]]

ZOOM, FINEST = 4, 2048
_CANDIDATES = 12
# In about a nanosecond each: for a bound whose labels could multiply, and for any other pass.
_WORK, _AMPLE = 150_000_000, 2**50


@kernel(np.empty((0, 0), STAGE), np.empty((0, 2)), np.empty((0, 0), np.bool_))
def rule_out(modes: Records, masses: Floats, allowed: Records) -> None:
    """Forbid each mode where its machines cannot meet the demand at any mass in the range."""
    for index in range(len(modes)):
        drive = modes[index, 0].drive
        vertex = -drive.linear / (2 * drive.quadratic) if drive.quadratic else -drive.linear * 1e30
        mass = clip(vertex, masses[index, 0], masses[index, 1])
        for kind in range(modes.shape[1]):
            stage = modes[index, kind]
            needed, _ = demand(stage, shaft_demand(stage, mass)[0])
            if needed - stage.load_max - stage.supply_max > 2 * rounding(stage, needed):
                allowed[index, kind] = False


@kernel(np.empty((0, 0), STAGE), np.empty((0, 2)), np.empty(0))
def lighten(modes: Records, masses: Floats, start_fuel: Floats) -> None:
    """From the first row on, lower the least mass by the most that any mode can burn."""
    for index in range(len(modes) - 1):
        most = 0.0
        for kind in range(modes.shape[1]):
            stage = modes[index, kind]
            for end in range(2):
                needed, _ = demand(stage, shaft_demand(stage, masses[index, end])[0])
                load = clip(needed - stage.supply_min, stage.load_min, stage.load_max)
                most = max(most, stage.mass_loss * fuel_flow(stage, load))
        masses[index + 1, 0] = masses[index, 0] - most - start_fuel[index]


class Passes:
    """With tangents at the flown plan `near`, and this many `lines`."""

    def __init__(self, problem: Problem, near: Records, lines: int) -> None:
        modes, rules, start, position, _, _, energy_price, slack = problem
        self._modes, self._rules, self._start, self._near = modes, rules, start, near
        self._times = rules.times[start:] - rules.times[start]
        self._free = rules.free_after[start:] - start
        self._until_near = self._until(np.column_stack((near["mass"], near["mass"])))

        prices = np.empty(lines)
        choose_prices()(modes, near, self._until_near, energy_price, prices)
        prices.sort()
        shape = len(modes) + 1, len(rules.counts), lines
        self._weights, self._totals = np.empty(shape), np.empty(shape)
        trace_lines()(modes, near, prices, self._weights, self._totals)
        self._prices = prices / self._weights

        last = modes[-1, -1]
        self._runs = np.zeros(1, PASS)
        self._run = run = self._runs[0]
        run["mode"], self._first_free = position.mode, max(position.free - start, 0)
        for name, level in (("energy", near["energy"][0]), ("window", last["energy_max"])):
            run[name] = last["count"] * (level - last["energy_min"])
        self._floor = last["count"] * (last["energy_floor"] - last["energy_min"])
        self._slack, self.work_done = slack * last["count"], 0
        run["energy_price"], run["start_fuel"] = energy_price, rules.start_fuel
        run["judges"] = np.searchsorted(prices, self._likely_price() * np.array([1.0, 0.7, 4.0]))

    def plans(self, stride: int, quanta: int, width: int, around: Steps | None = None) -> Found:
        """Good schedules that change only every `stride` steps, and where a mode's run must.

        `around` a schedule, they differ from it only within a few strides of its changes.
        """
        count, run = len(self._modes), self._run
        allowed = self._until_near > np.arange(count)[:, None]
        chosen = np.zeros(count + 1, bool)
        if around is None:
            chosen[::stride] = True
        else:
            held = np.arange(allowed.shape[1]) == around[:, None]
            for change in Position(run["mode"], 0).changes(around):
                first, last = max(change - ZOOM * stride, 0), change + ZOOM * stride
                held[first:last], chosen[first + (change - first) % stride : last + 1 : stride] = (
                    True,
                    True,
                )
            allowed &= held
        chosen[1:count] |= (allowed[1:] != allowed[:-1]).any(axis=1)
        chosen[[0, self._first_free, count]] = True
        run["floor"], run["hull"], run["most_start_fuel"] = self._floor, False, math.inf
        run["width"] = max(2 * width // allowed.shape[1], 4)
        return (
            self._search(np.flatnonzero(chosen), runs_until(allowed), math.inf, quanta, _AMPLE)
            or []
        )

    def _likely_price(self) -> float:
        """That of the best single line, with no starts and no window."""
        run, count = self._run, len(self._modes)
        prices = self._prices[-1, 0]
        allowed = (self._until_near > np.arange(count)[:, None])[..., None]
        gains = np.where(allowed, np.diff(self._totals, axis=0), np.inf).min(axis=1).sum(axis=0)
        excess = prices - run["energy_price"]
        bounds = gains + excess * (np.where(excess > 0, self._floor, run["window"]) - run["energy"])
        usual = self._modes[0, -1]["fuel"]["linear"]
        return float(np.clip(prices[np.argmax(bounds)], 0.5 * usual, 5 * usual))

    def bound(
        self, ceiling: float, best: Steps, quanta: int, allowed: Mask | None = None
    ) -> tuple[float, Found] | None:
        """No schedule costs less, of those `allowed`. None if it is too much work.

        With 0 `quanta` each mode has one label. With 1 it has one for each count of starts, up to
        one more than in the schedule `best`.
        """
        run, rules = self._run, self._rules
        run["floor"], run["hull"] = max(self._floor - self._slack, 0.0), True
        starts = np.maximum(np.diff(rules.counts[best], prepend=rules.counts[run["mode"]]), 0).sum()
        run["most_start_fuel"] = (starts + rules.counts[1]) * rules.start_fuel
        points, until = np.arange(len(self._modes) + 1), self._until(self._masses(ceiling), allowed)
        found = self._search(points, until, ceiling, quanta, _WORK if quanta else _AMPLE)
        return None if found is None else (min([ceiling, *(cost for cost, _ in found)]), found)

    def _masses(self, ceiling: float) -> Floats:
        """The least and the most at each step, in any plan that costs less than `ceiling`."""
        run, rules, mass = self._run, self._rules, self._near["mass"][0]
        masses = np.full((len(self._modes), 2), mass)
        changes = np.minimum(
            np.arange(len(masses)), self._times[:-1] // max(rules.dwell_time, 1e-9)
        )
        starts = np.diff(changes, prepend=-1.0) * rules.counts[-1]
        lighten()(self._modes, masses, starts * rules.start_fuel)
        most_fuel = ceiling + run["energy_price"] * (run["window"] - run["energy"])
        masses[:, 0] = np.maximum(masses[:, 0], mass - most_fuel)
        return masses

    def _until(self, masses: Floats, allowed: Mask | None = None) -> Steps:
        allowed = (self._rules.allowed[self._start :] if allowed is None else allowed).copy()
        rule_out()(self._modes, masses, allowed)
        return runs_until(allowed)

    def _search(
        self,
        points: Steps,
        until: Steps,
        ceiling: float,
        quanta: int,
        work: int,
    ) -> Found | None:
        count, counts, run = len(self._modes), self._rules.counts, self._run
        edges = np.zeros(count + 1, EDGE)
        edges["time"] = self._times
        edges["next"][:-1] = points[np.searchsorted(points, np.arange(1, count + 1))]
        edges["free"][:-1] = points[np.searchsorted(points, self._free)]
        size = float(self._near["flow"] @ np.diff(self._times)) * counts[-1]
        run["fuel_quantum"] = (
            max(self._rules.start_fuel, 2e-4 * size, 1e-12) if quanta else math.inf
        )
        run["time_quantum"] = counts[-1] * self._times[-1] / quanta if quanta > 1 else math.inf
        run["free"], run["ceiling"], run["work"] = self._first_free, ceiling, work
        costs, schedules = np.full(_CANDIDATES, math.inf), np.empty((_CANDIDATES, count), np.int64)
        tables = self._prices, self._weights, self._totals
        finished = search()(*tables, edges, until, counts, self._runs, costs, schedules)
        self.work_done += work - int(run["work"])
        if not finished:
            return None
        return [pair for pair in zip(costs.tolist(), schedules, strict=True) if pair[0] < ceiling]
