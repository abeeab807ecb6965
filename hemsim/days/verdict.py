"""The verdict on a day: its legs' violations on one clock, and its worst case over all of it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from hemsim.days.chargers import OF_CHARGE, advice_on, charger_factor
from hemsim.days.ground import FLAT_OUT, Ground
from hemsim.days.legs import carrying
from hemsim.days.needs import LegNeeds
from hemsim.model.day import Day
from hemsim.model.mission import Mission
from hemsim.simulation.result import Result
from hemsim.simulation.violation import Violation
from hemsim.stages.states import state_at


def with_worst_day(
    legs: Sequence[Result], day: Day, needs: Sequence[LegNeeds], loads: Mapping[int, float]
) -> list[Result]:
    """Return the legs with the verdict on a worst case that has flown the whole day itself.

    A leg's own verdict starts from this flight's charge and fuel, which the worst case might never
    have. `loads` are the kg that it needs for several legs, by the first of them.
    """
    judged: list[Result] = []
    for index, result in enumerate(legs):
        check, before = result.worst_case, judged[-1].worst_case if judged else None
        if check is None:
            return list(legs)
        if before and needs:
            ground = Ground(before.mission, day.turnarounds[index - 1])
            log = ground.fly(before.arrival, FLAT_OUT, needs[index].departure.temperature_max)
            _, energy, temperature = state_at(log, -1)
            check = check.departing(float(ground.battery.soc_at(energy)), temperature)
        if index in loads:
            check = check.needing(loads[index])
        violations = (*result.own_violations, *check.violations)
        judged.append(replace(result, violations=violations, worst_case=check))
    return judged


def violations_of_day(
    legs: Sequence[Result], day: Day, as_flown: Sequence[Mission]
) -> tuple[Violation, ...]:
    """Return every leg's violations, in order. `as_flown` are the legs with all their noise known.

    The first for want of charge says what stronger chargers would do, and so does the worst case's.
    """
    found, advised = [], set()
    starts = day.departure_times([each.mission.flight.duration for each in legs])
    for index, (leg, start) in enumerate(zip(legs, starts, strict=True)):
        for each in leg.violations:
            message = f"On {day.leg_name(index)}, where times count from its start: {each.message}"
            may_lack_charge = each.limit in OF_CHARGE and leg.mission.powertrain.battery
            if may_lack_charge and each.worst_case not in advised:
                advised.add(each.worst_case)
                factor = charger_factor(_worst_cases(legs) if each.worst_case else as_flown, day)
                if math.isfinite(factor) or _is_short_of_energy(leg, each):
                    message += f" {advice_on(factor, day)}"
            spans = tuple((start + first, start + last) for first, last in each.spans)
            found.append(
                replace(each, time=start + each.time, spans=spans, message=message, leg=index + 1)
            )
    return tuple(found)


def _worst_cases(legs: Sequence[Result]) -> list[Mission]:
    aircraft = (each.worst_case.mission for each in legs if each.worst_case)
    return [carrying(each, each.aircraft.fuel_mass) for each in aircraft]


def _is_short_of_energy(leg: Result, violation: Violation) -> bool:
    """Return whether it is the charge that runs out, and not the machines that are too weak."""
    rows = (row for row in leg.constraints if row.worst_case == violation.worst_case)
    is_empty = any(row.limit.name == "battery_energy" and row.least < 0 for row in rows)
    return is_empty or violation.limit != "power_shortfall"
