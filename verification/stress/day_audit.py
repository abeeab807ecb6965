"""A day against the separate plant and against IPOPT, which share no equations with hemsim.

Each leg's battery powers are flown again, with every branch, and so is each turnaround. The fuel
loads are worked out again from what that shows. IPOPT then solves the whole day, with the same
turbines running.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import hemsim
from hemsim.days.result import DayResult
from verification.references import day as reference
from verification.references.cell import Pack
from verification.references.phases import phases_of
from verification.references.plant import State, fly
from verification.stress.day_properties import DayCase, broken, proof, size_of
from verification.stress.limits import (
    BREACH,
    BREACH_IF_FITTED,
    MARGINS,
    REFERENCE_ERROR,
    REFERENCE_ERROR_IF_FITTED,
    Audit,
    audit,
)
from verification.stress.properties import UNPLANNED_LIMITS, Check

# The references have none of these.
_NOT_COVERED = {"deck", "propeller-map", "no-aircraft"}
# hemsim fits a quadratic in mass to the power of these, and IPOPT is given a fit to a cell's table.
_FITTED_POWER, _FITTED_CELL = {"disc", "hover"}, {"table"}
# A local proof is to be within this share of IPOPT's objective.
CLOSE_IF_LOCAL = 3e-3
# An automatic load is what is needed to this share, as in limits.py for a real cell.
_LOAD_ERROR = 1e-3


def is_covered(case: DayCase) -> bool:
    return not _NOT_COVERED & set(case.draft.features)


def flies_on_the_separate_plant(case: DayCase) -> Iterator[Check]:
    """A day with no violation breaks no limit there, and has the objective and loads it reports."""
    if not is_covered(case):
        return
    allowed = BREACH_IF_FITTED if _FITTED_POWER & set(case.draft.features) else BREACH
    for strategy in {case.planner, "cdcs" if case.hybrid else None}:
        day = case.day(strategy)
        if day.violations:
            continue
        audits = [_audit_of(each, day.mission.aircraft.auto_fuel) for each in day.legs]
        for number, each in enumerate(audits, 1):
            fault = f"{day.strategy} breaks {each.limit} on leg {number}, by {each.breach:.2g}"
            yield Check(each.breach <= allowed, fault)
        error = abs(sum(each.objective for each in audits) - day.objective_value)
        yield Check(error <= allowed * size_of(day), f"{day.strategy} misreports its objective")
        yield from _turnarounds_again(day, allowed)
        yield from _loads_again(day, audits)


def _audit_of(leg: hemsim.Result, is_automatic: bool) -> Audit:
    """A leg that carries fuel on has a fixed load, but its need counts in an automatic one."""
    mission, flight = leg.mission, leg.trajectory
    mission = replace(mission, aircraft=replace(mission.aircraft, auto_fuel=is_automatic))
    return audit(mission, flight.running, flight.log["battery"][:-1])


def _turnarounds_again(day: DayResult, allowed: float) -> Iterator[Check]:
    for index, turnaround in enumerate(day.turnarounds):
        before, after = day.legs[index : index + 2]
        main = phases_of(before.mission, before.trajectory.running)[0]
        if main.pack is None:
            return
        start = State.at_takeoff(before.mission.aircraft.takeoff_mass, main.pack)
        flown = fly(main, start, before.trajectory.log["battery"][:-1])
        stop = reference.Stop.of(before.mission, turnaround.given, main.pack)
        powers = turnaround.log["battery"][: len(stop.durations)]
        arrival = flown.states[before.mission.steps.block]
        ours, breach = reference.fly_turnaround(stop, main.pack, arrival, powers)
        theirs = State.at_takeoff(0.0, Pack.of(after.mission.powertrain))
        error = max(abs(ours.soc - theirs.soc), abs(ours.temperature / theirs.temperature - 1))
        where = f"{day.strategy}, after leg {index + 1}"
        yield Check(breach <= allowed, f"{where}: the charging breaks a limit by {breach:.2g}")
        yield Check(error <= allowed, f"{where}: the state at departure is out by {error:.2g}")


def _loads_again(day: DayResult, audits: list[Audit]) -> Iterator[Check]:
    """An airport with fuel loads the least for every leg up to the next, and takes none off."""
    if not day.mission.aircraft.auto_fuel or any(math.isnan(each.fuel_needed) for each in audits):
        return
    if any("more than is needed" in warning for warning in day.warnings):
        return
    later = 0.0  # kg that the following legs need to be left
    for index in reversed(range(len(day.legs))):
        leg = day.legs[index]
        needed = max(audits[index].fuel_needed, leg.fuel_kg + later)
        later = 0.0 if day.day.refuels[index] else needed
        load = leg.mission.aircraft.fuel_mass
        took_on_fuel = index == 0 or day.turnarounds[index - 1].fuel_loaded > _LOAD_ERROR * load
        most = needed * (1 + _LOAD_ERROR) if took_on_fuel else math.inf
        fault = f"{day.strategy} has {load:.6g} kg on leg {index + 1}, and needs {needed:.6g}"
        yield Check(needed * (1 - _LOAD_ERROR) <= load <= most, fault)


def agrees_with_ipopt(case: DayCase) -> Iterator[Check]:
    """The planner's day is as good as its proof says, and is not infeasible where IPOPT flies it.

    IPOPT refutes an `infeasible` only with a day that keeps well inside every limit.
    """
    if not is_covered(case):
        return
    day = case.day(case.planner)
    if broken(day) - UNPLANNED_LIMITS:
        answer = reference.solve(case.mission, margin=MARGINS[-1])
        is_hedged = any("not a proof" in warning for warning in day.warnings)
        case.outcome = f"infeasible, and IPOPT {answer.status}"
        yield Check(is_hedged or answer.status != "optimal", f"IPOPT flies it: {broken(day)}")
        return
    if day.violations:  # its fuel is cut to the tanks, or runs out, and IPOPT's does not
        return
    answer = reference.solve(case.mission, [each.trajectory.running for each in day.legs])
    case.outcome = f"flown, and IPOPT {answer.status}"
    if answer.status != "optimal":
        return
    is_fitted = (_FITTED_POWER | _FITTED_CELL) & set(case.draft.features)
    error = REFERENCE_ERROR_IF_FITTED if is_fitted else REFERENCE_ERROR
    above = case.above_ipopt = (day.objective_value - answer.objective) / (size_of(day) or 1.0)
    fault = f"{day.status} with the proof {proof(day)}, and {above:+.2e} from IPOPT"
    yield Check(above >= -CLOSE_IF_LOCAL, fault)
    if proof(day) == "global":
        yield Check(above <= case.tolerance + error, fault)
    elif proof(day) == "local":
        yield Check(above <= max(CLOSE_IF_LOCAL, case.tolerance), fault)
