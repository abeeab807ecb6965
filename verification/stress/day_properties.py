"""Properties that hold for any day of legs. They need no second solver to check.

Each is a function of a `DayCase`, which yields one `Check` for each comparison that it could make.
It yields none where it does not apply.
"""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

import hemsim
from hemsim.days.result import DayResult
from verification.random_missions.days import day_draft, with_chargers
from verification.random_missions.mixed import HYBRIDS
from verification.references.phases import Rates
from verification.stress.properties import (
    RULES,
    SCHEDULE_TOLERANCE,
    SPLITS,
    UNPLANNED_LIMITS,
    Check,
)

# A day that is `ok` is within this share of the best (docs/validation.md).
DAY_TOLERANCE = 1e-4
# Two ways to the same figure may differ by this share of it.
ROUNDING = 1e-9
STRONGER = 1.5  # the factor on the chargers that must not make a day worse
# Chargers of this share of a message's factor, less its last digit, must be too weak.
NEARLY, LAST_DIGIT = 0.98, 0.01
# A flight must not be possible from this share of a full battery below its `least_initial_soc`.
LESS_CHARGE = 0.005
NOISE = {"disturbance": {"demand_noise": "2 %", "demand_bias": "1 %", "seed": 7}}
# The violations that more charge can cure.
OF_CHARGE = {"power_shortfall", "battery_empty", "final_soc", "cell_voltage", "cell_current"}


class DayCase:
    """One seed's day, saved in a folder, and its undisturbed flights."""

    def __init__(self, seed: int, folder: Path) -> None:
        self.doubted = day_draft(seed)
        self.draft = self.doubted.draft
        self.path = self.draft.save(folder)
        self.powertrain = self.draft.keys["powertrain"]
        self.hybrid = self.powertrain["topology"] in HYBRIDS
        self.planner = "admm" if self.hybrid else None
        self.mission = self.load({})
        self.tolerance = SCHEDULE_TOLERANCE if "stops" in self.draft.features else DAY_TOLERANCE
        # What a comparison with IPOPT has shown, if one was made.
        self.outcome, self.above_ipopt = "", math.nan
        self._days: dict[str | None, DayResult] = {}

    def load(self, changes: Mapping[str, Any]) -> hemsim.Mission:
        return hemsim.load_mission(self.path, changes)

    def fly(self, strategy: str | None, changes: Mapping[str, Any]) -> DayResult:
        return hemsim.simulate(self.load(changes), strategy)

    def day(self, strategy: str | None) -> DayResult:
        """Return the undisturbed day of a strategy, which is flown only once."""
        if strategy not in self._days:
            self._days[strategy] = hemsim.simulate(self.mission, strategy)
        return self._days[strategy]

    def is_no_more(self, day: DayResult, other: DayResult) -> bool:
        """Return whether a day's objective is at most another's, to the tolerance of its proof."""
        return day.objective_value <= other.objective_value + self.tolerance * size_of(day)


def size_of(day: DayResult) -> float:
    """Return the objective with no term counted as negative, as a leg's net charging would be."""
    rates = Rates.of(day.legs[0].mission, None)
    charged = sum(min(each.trajectory.block_energy, 0.0) for each in day.legs)
    return day.objective_value - 2 * rates.energy * charged


def broken(day: DayResult) -> set[str]:
    return {each.limit for each in day.violations}


def verdict(day: DayResult) -> str:
    """Return the strategy and its status, with any limits that are broken and their legs."""
    limits = sorted({f"{each.limit} on leg {each.leg}" for each in day.violations})
    return f"{day.strategy} is {day.status}" + (f" ({', '.join(limits)})" if limits else "")


def proof(day: DayResult) -> str | None:
    """Return the proof of optimality that the day claims, if it claims one."""
    return day.proof.record.proof if day.proof.record and day.status == "ok" else None


def against(day: DayResult, other: DayResult) -> str:
    ours, theirs = day.objective_value, other.objective_value
    return f"{ours:.8g} against {theirs:.8g} ({(ours - theirs) / (size_of(day) or 1.0):+.1e})"


def _is_close(value: float, other: float, scale: float) -> bool:
    return abs(value - other) <= ROUNDING * scale


def balances(day: DayResult) -> Iterator[Check]:
    """The figures are numbers, and fuel, charge and heat carry across every turnaround."""
    summary, name = day.summary(), day.strategy
    text = json.dumps(summary)
    yield Check("NaN" not in text and "Infinity" not in text, f"{name}: a figure is not finite")
    yield Check(bool((np.diff(day.trace.time_s) > 0).all()), f"{name}: the trace's time falls")
    legs = summary["legs"]
    for index, stop in enumerate(summary["turnarounds"]):
        where = f"{name}, after leg {index + 1}"
        yield from _fuel_balance(legs[index], stop, legs[index + 1], where)
        if not day.day.refuels[index + 1]:
            yield Check(stop["fuel_loaded_kg"] == 0, f"{where}: fuel from an airport with none")
        if day.legs[index].mission.powertrain.battery:
            yield from _energy_balance(day, index, 1e6 * stop["grid_energy_MJ"], where)


def _fuel_balance(before: dict, stop: dict, after: dict, where: str) -> Iterator[Check]:
    if before["fuel_loaded_kg"] is None:
        return
    left, loaded = max(before["fuel_loaded_kg"] - before["fuel_kg"], 0.0), stop["fuel_loaded_kg"]
    scale = before["fuel_loaded_kg"]
    yield Check(loaded >= -ROUNDING * scale, f"{where}: {-loaded:.3g} kg of fuel is taken off")
    yield Check(_is_close(left + loaded, after["fuel_loaded_kg"], scale), f"{where}: fuel is lost")


def _energy_balance(day: DayResult, index: int, grid: float, where: str) -> Iterator[Check]:
    before, after = day.legs[index : index + 2]
    mission, given = before.mission, day.day.turnarounds[index]
    arrival = before.trajectory.log["energy"][mission.steps.block]
    stored = mission.powertrain.count * (after.trajectory.log["energy"][0] - arrival)
    scale = mission.powertrain.count * mission.powertrain.battery.capacity
    paid_for = grid * mission.accounting.charging_efficiency
    yield Check(_is_close(stored, paid_for, scale), f"{where}: {stored:.6g} J for {paid_for:.6g}")
    most = given.airport.charger * given.charging_time
    yield Check(0 <= grid <= most + ROUNDING * scale, f"{where}: {grid:.6g} J from the grid")


def every_strategy_balances(case: DayCase) -> Iterator[Check]:
    """Each strategy flies the day, and `balances` holds."""
    strategies = [*SPLITS, "open-loop", "admm-paper"] if case.hybrid else [None]
    if case.powertrain["topology"] == "parallel":
        strategies.append("conventional")
    for strategy in strategies:
        yield from balances(case.day(strategy))


def one_leg_is_that_flight(case: DayCase) -> Iterator[Check]:
    """A day of one leg has the status and the objective of that flight, even when disturbed."""
    one_leg = {"day": {"airports": {"a": {}}, "legs": [{"from": "a", "to": "a"}]}}
    for changes in {}, NOISE:
        flight, day = case.load({"day": None, **changes}), _only_day(case, one_leg, changes)
        for strategy in {case.planner, "cdcs" if case.hybrid else None}:
            ours, theirs = hemsim.simulate(day, strategy), hemsim.simulate(flight, strategy)
            is_same = _is_close(ours.objective_value, theirs.objective_value, size_of(ours))
            fault = f"{verdict(ours)}, and its flight {theirs.status}: {against(ours, theirs)}"
            yield Check(is_same and ours.status == theirs.status, fault)


def _only_day(case: DayCase, day: Mapping[str, Any], changes: Mapping[str, Any]) -> hemsim.Mission:
    """Return the mission with another day, which takes nothing from the one that was drawn."""
    path = case.path.with_name("another-day.yaml")
    path.with_name("no-day.yaml").write_text(f"extends: {case.path.name}\nday: null\n")
    path.write_text(json.dumps({"extends": "no-day.yaml", **day}))
    return hemsim.load_mission(path, changes)


def stronger_chargers_do_no_harm(case: DayCase) -> Iterator[Check]:
    """A day that flies does so with stronger chargers too, and a proved optimum is no worse."""
    changes, weak = with_chargers(case.draft, STRONGER), case.day(case.planner)
    if not changes or weak.violations:
        return
    strong = case.fly(case.planner, changes)
    yield Check(broken(strong) <= UNPLANNED_LIMITS, f"with stronger chargers {verdict(strong)}")
    if proof(strong):
        yield Check(case.is_no_more(strong, weak), f"the optimum rises: {against(strong, weak)}")


def no_rule_beats_admm(case: DayCase) -> Iterator[Check]:
    """`admm` flies whatever another split flies, and with a global proof it is no worse."""
    if not case.hybrid:
        return
    admm = case.day("admm")
    for strategy in SPLITS[1:]:
        rival = case.day(strategy)
        if rival.violations:
            continue
        yield Check(broken(admm) <= UNPLANNED_LIMITS, f"{verdict(admm)}, and {strategy} flies")
        if proof(admm) == "global":
            yield Check(case.is_no_more(admm, rival), f"{strategy} wins: {against(admm, rival)}")


def rules_keep_the_charge(case: DayCase) -> Iterator[Check]:
    """No rule runs out of charge, or overheats, on a day that `admm` flies."""
    if case.hybrid and not case.day("admm").violations:
        for strategy in RULES:
            day = case.day(strategy)
            yield Check(broken(day) <= UNPLANNED_LIMITS, f"{verdict(day)}, and admm flies")


def _factor_in(day: DayResult) -> float | None:
    """Return the factor on the chargers that a message gives, or None if none speaks of it."""
    for each in day.violations:
        found = re.search(r"Chargers of (\S+) times", each.message)
        if found:
            return float(found[1])
        if "factor on the chargers" in each.message:
            return math.inf
    return None


def the_factor_is_the_least(case: DayCase) -> Iterator[Check]:
    """With weak chargers, a message's factor is enough for any strategy, and less is not.

    That day is as tight as a day can be.
    """
    weak, huge = 0.02, 1000.0
    if not with_chargers(case.draft, weak):
        return
    factor = _factor_in(case.fly(case.planner, with_chargers(case.draft, weak)))
    if factor is None:
        return
    if math.isinf(factor):
        day = case.fly(case.planner, with_chargers(case.draft, weak * huge))
        yield Check(bool(day.violations), f"no factor is said to be enough, but {verdict(day)}")
        return
    for strategy in ("admm", *RULES) if case.hybrid else (None,):
        day = case.fly(strategy, with_chargers(case.draft, weak * factor))
        yield Check(not broken(day) & OF_CHARGE, f"with the factor {factor:g}, {verdict(day)}")
    less = NEARLY * factor - LAST_DIGIT
    day = case.fly(case.planner, with_chargers(case.draft, weak * less))
    yield Check(bool(day.violations), f"the factor is {factor:g}, but with {less:g} {verdict(day)}")


def least_charge_is_the_least(case: DayCase) -> Iterator[Check]:
    """A single flight flies from its `least_initial_soc`, and not from a little less."""
    if "battery" not in case.powertrain:
        return
    flight = hemsim.simulate(case.load({"day": None}), case.planner)
    least = flight.summary()["least_initial_soc"]
    if least is None:
        yield Check(bool(flight.violations), "the flight has no least charge, and yet it flies")
        return

    def limits_from(soc: float) -> set[str]:
        changes = {"day": None, "powertrain.battery.initial_soc": soc}
        return broken(hemsim.simulate(case.load(changes), case.planner)) - UNPLANNED_LIMITS

    limits = limits_from(least)
    yield Check(not limits, f"from its least charge of {least:.6f} it breaks {sorted(limits)}")
    if least - LESS_CHARGE >= case.powertrain["battery"]["soc_range"][0]:
        yield Check(bool(limits_from(least - LESS_CHARGE)), f"it needs less than {least:.6f}")


def hindsight_is_not_beaten(case: DayCase) -> Iterator[Check]:
    """With noise and another aircraft, each leg's noise differs and no strategy beats `hindsight`.

    Its proof is for its own fuel loads. So `admm`, which has those, is its only rival where an
    automatic load changes the mass.
    """
    changes = {f"actual.{each.key}": each.at(0.3) for each in case.doubted.doubts} | NOISE
    mission = case.load(changes)
    rivals = ("admm", "open-loop", *RULES) if case.hybrid else (None,)
    days = [hemsim.simulate(mission, strategy) for strategy in rivals]
    for day in days:
        yield from balances(day)
    noise = {each.mission.disturbance.demand_factors(np.ones(1)).item() for each in days[0].legs}
    yield Check(len(noise) == len(days[0].legs), "two legs have the same noise")
    if not case.hybrid:
        return
    best = hemsim.simulate(mission, "hindsight")
    yield from balances(best)
    for day in days[:1] if "auto-fuel" in case.draft.features else days:
        if day.violations:
            continue
        yield Check(broken(best) <= UNPLANNED_LIMITS, f"{verdict(best)}, and {day.strategy} flies")
        if proof(best) == "global":
            yield Check(case.is_no_more(best, day), f"{day.strategy} wins: {against(best, day)}")


def the_worst_case_covers(case: DayCase) -> Iterator[Check]:
    """Where a worst case can be flown, no aircraft between it and the model breaks a limit."""
    if not case.doubted.doubts:
        return
    worst_case = case.doubted.worst_case()
    aircraft = list(case.doubted.aircraft())
    for strategy in ("admm", "cdcs") if case.hybrid else (None,):
        calm = case.fly(strategy, worst_case)
        if calm.summary()["worst_case"]["status"] != "ok":
            continue
        yield Check(not calm.violations, f"the worst case is ok, but calm {verdict(calm)}")
        for name, actual in aircraft:
            day = case.fly(strategy, worst_case | actual)
            if not any("does not cover this flight" in note for note in day.notes):
                yield Check(not day.violations, f"with {name}, {verdict(day)}")
            yield from balances(day)


def the_reference_flies_the_day(case: DayCase) -> Iterator[Check]:
    """The reference's day is that of its aircraft, flown as a mission of its own."""
    if not (case.hybrid and "aircraft" in case.draft.keys) or "hover" in case.draft.features:
        return
    plain = {key: case.powertrain[key] for key in ("count", "fan", "accessory_power")}
    turbine = {"rating": f"{3 * case.draft.cruise_power / plain['count']:.5g} W"}
    plain |= {"topology": "conventional", "turbine": turbine | {"sfc": "0.31 kg/kWh"}}
    keys = {name: each for name, each in case.draft.keys.items() if name != "failures"}
    reference = {"aircraft": keys["aircraft"], "powertrain": plain}
    if "electric-taxi" in case.draft.features or "final_soc" in keys.get("reserves", {}):
        return  # a mission of its own would refuse these keys, which a reference ignores
    days = []
    for strategy, changes in ("reference", {"reference": reference}), (None, reference):
        path = case.path.with_name("with-reference.yaml")
        path.write_text(json.dumps(keys | changes))
        days.append(hemsim.simulate(hemsim.load_mission(path), strategy))
    ours, theirs = days
    is_same = _is_close(ours.fuel_kg, theirs.fuel_kg, theirs.fuel_kg)
    yield Check(is_same, f"it burns {ours.fuel_kg:.8g} kg, and alone {theirs.fuel_kg:.8g}")
    yield from balances(ours)
