"""The limits that a real aircraft would have, and that its mission does not give.

An optimiser exploits every limit that it is not given, so `ok` says only that the given ones are
kept. The summary's `not_checked` names the others, so that a reader knows what a result leaves
open.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from hemsim.model.mission import Mission


class Check(NamedTuple):
    title: str  # in plain words
    key: str  # that would have it checked


_BATTERY = "powertrain.battery"
CHECKS = {
    "reserves": Check("reserves", "reserves"),
    "failures": Check("failures", "failures"),
    "failure_segments": Check("segments that a failure leaves out", "failures"),
    "takeoff_mass": Check("take-off mass", "aircraft.max_takeoff_mass"),
    "zero_fuel_mass": Check("zero-fuel mass", "aircraft.max_zero_fuel_mass"),
    "landing_mass": Check("landing mass", "aircraft.max_landing_mass"),
    "cell_voltage": Check("cell voltage", f"{_BATTERY}.cell.min_voltage"),
    "battery_temperature": Check("battery temperature", f"{_BATTERY}.thermal.max"),
    "battery_health": Check("a worn pack", f"{_BATTERY}.health"),
    "battery_wear": Check("the cost of battery wear", f"{_BATTERY}.life"),
    "turbine_scaling": Check("how turbines change with size", "powertrain.turbine.scaling"),
    "worst_case": Check("a worst case", "worst_case"),
    "field_length": Check("the length of the runway", "takeoff.distance"),
    "day": Check("a day of legs", "day"),
}
_RATING = re.compile(r"(reference\.)?powertrain\.turbine\.(rating|power_range(\.1|\[1\])?)")


def not_checked(mission: Mission) -> tuple[str, ...]:
    """Those of `CHECKS` that apply to this aircraft and were not given, in that order."""
    aircraft, battery, kept = mission.aircraft, mission.powertrain.battery, mission.reserves
    given: dict[str, object] = {
        "reserves": kept.flight or kept.fuel or kept.contingency or kept.final_soc is not None,
        "failures": mission.failures,
        "failure_segments": not any(failure.left_out for failure in mission.failures),
    }
    if aircraft.takeoff_mass:  # a power profile may be flown with no aircraft
        given |= {
            "takeoff_mass": aircraft.max_takeoff_mass,
            "zero_fuel_mass": aircraft.max_zero_fuel_mass,
            "landing_mass": aircraft.max_landing_mass,
        }
    if battery:
        given |= {
            "cell_voltage": battery.cell and battery.cell.min_voltage,
            "battery_temperature": battery.thermal and math.isfinite(battery.thermal.max),
            "battery_health": battery.is_health_given,
            "battery_wear": battery.life,
        }
    given["worst_case"] = mission.worst_case
    segments = mission.flight.plan.segments if mission.flight.plan else ()
    given["field_length"] = all(each.regime.runway for each in segments if each.kind == "takeoff")
    if battery:
        given["day"] = mission.day or mission.handover
    return tuple(name for name, value in given.items() if not value)


def not_checked_in_study(varied: Iterable[str], tree: Mapping[str, Any]) -> tuple[str, ...]:
    """What a study adds by varying these keys of a mission's `tree`.

    Without `scaling`, a small turbine is taken to be as efficient, and as light for its power, as a
    large one.
    """
    for found in filter(None, map(_RATING.fullmatch, varied)):
        node: Any = tree
        for part in f"{found[1] or ''}{CHECKS['turbine_scaling'].key}".split("."):
            node = node.get(part) if isinstance(node, Mapping) else None
        if node is None:
            return ("turbine_scaling",)
    return ()
