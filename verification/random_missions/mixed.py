"""Seeded random mission files that combine every feature.

`mixed_draft(seed)` starts from an aircraft and a flight of `mission_files`, and then draws each
further feature by its own chance, so that any two of them meet. It only writes keys and tables,
and never asks hemsim anything. So a seed gives the same mission however hemsim changes.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from verification.common import ROOT
from verification.random_missions.mission_files import (
    Draft,
    add_cell,
    add_failures,
    amount,
    basic_draft,
)
from verification.random_missions.power_splits import Dice

HYBRIDS = ("parallel", "series")
# Most missions are hybrids, because only they have a power split to get wrong.
_TOPOLOGIES = (*HYBRIDS * 5, "conventional", "electric", "turboelectric")
# Most flights are of segments, because only they can have failures and a payload-range diagram.
_FLIGHTS = (*("segments",) * 4, "waypoints", "track", "profile")
_FIRST_SEED = 2**36  # apart from those of the other generators
_EXAMPLE_TABLES = ROOT / "configs" / "tables"


def mixed_draft(seed: int) -> Draft:
    """Return the mission of this seed. Its name lists the features that were drawn."""
    dice = Dice(_FIRST_SEED + seed)
    draft = basic_draft(dice, dice.pick(*_TOPOLOGIES))
    train = draft.keys["powertrain"]

    _vary_fan(draft)
    if "turbine" in train:
        _vary_turbine(draft)
        _vary_fuel(draft)
    if "motor" in train:
        _vary_motor(draft)
    if "battery" in train:
        _vary_battery(draft)
    _vary_reserves(draft)
    _vary_flight(draft)
    if draft.given("disturbed", 0.35):
        _add_disturbance(draft)
    if "accounting" in draft.keys:
        draft.features.append("least-" + draft.keys["accounting"]["objective"])
    return draft


def number(text: str) -> float:
    """Return the number of a value such as '120 kg'."""
    return float(text.split()[0])


def _table(header: str, rows: Iterable[Sequence[float]]) -> str:
    lines = [",".join(f"{value:.6g}" for value in row) for row in rows]
    return "\n".join([header, *lines, ""])


def _copy_example(draft: Draft, part: str) -> str:
    """Give the draft one of the examples' tables, and return the name of its file."""
    name = f"{part}.csv"
    draft.tables[name] = (_EXAMPLE_TABLES / f"illustrative-{name}").read_text()
    return name


def _vary_fan(draft: Draft) -> None:
    train = draft.keys["powertrain"]
    if "disc" not in draft.features and draft.given("propeller-map", 0.15):
        diameter = 2.7 * math.sqrt(draft.mass / train["count"] / 3900)
        advance_ratio = draft.dice.even(1.0, 1.4)
        turns_a_minute = 60 * draft.speed / (advance_ratio * diameter)
        train["fan"] = {
            "map": _copy_example(draft, "propeller"),
            "diameter": amount(diameter, "m"),
            "speed": amount(turns_a_minute, "rpm"),
        }
    if "charging" in draft.features and draft.given("windmilling", 0.3):
        train["fan"]["recovery_efficiency"] = 0.15


def _vary_turbine(draft: Draft) -> None:
    dice, train = draft.dice, draft.keys["powertrain"]
    turbine = train["turbine"]
    rating = number(turbine["rating"])
    full_flow = 8.6e-8 * rating  # kg/s, at 0.31 kg/kWh

    if draft.given("deck", 0.15):
        kept = {key: turbine[key] for key in ("rating", "shutdown") if key in turbine}
        turbine = {**kept, "deck": {"table": _copy_example(draft, "deck")}}
        train["turbine"] = turbine
        if "curved" in draft.features:
            draft.features.remove("curved")
    elif "sfc" in turbine and draft.given("fuel-table", 0.15):
        loads = np.linspace(0, 1.2, 7)
        flows = full_flow * (0.2 + 0.7 * loads + 0.1 * loads**2)
        rows = zip(rating * loads, flows, strict=True)
        draft.tables["turbine.csv"] = _table("power [W],fuel flow [kg/s]", rows)
        del turbine["sfc"], turbine["no_load_fuel"]
        turbine["fuel_map"] = {"table": "turbine.csv"}

    if train["topology"] in HYBRIDS and "shutdown" not in turbine and draft.given("stops", 0.1):
        turbine["shutdown"] = {
            "start_fuel": amount(full_flow * dice.spread(3, 60), "kg"),
            "min_time": amount(draft.duration * dice.spread(0.03, 0.2), "s"),
        }
    if "shutdown" in turbine and draft.given("stops-above", 0.25):
        turbine["shutdown"]["above"] = amount(dice.even(100, 600), "m")
    if draft.given("turbine-mass", 0.4):
        specific_power = 4000.0  # W/kg
        turbine["specific_power"] = amount(specific_power, "W/kg")
        aircraft = draft.keys["aircraft"]
        lighter = number(aircraft["empty_mass"]) - train["count"] * rating / specific_power
        aircraft["empty_mass"] = amount(lighter, "kg")


def _vary_fuel(draft: Draft) -> None:
    """Give an automatic load a limit, which `payload-range` needs and which often binds."""
    dice, aircraft = draft.dice, draft.keys["aircraft"]
    if aircraft["fuel_mass"] != "auto":
        draft.features.append("fixed-fuel")
        return
    ample = 1.2e-7 * draft.cruise_power * (2 * draft.duration + 1500)  # kg, as `basic_draft` has it
    aircraft["fuel_capacity"] = amount(ample * dice.even(0.6, 1.3), "kg")
    if draft.given("takeoff-limit", 0.3):
        aircraft["max_takeoff_mass"] = amount(draft.mass - ample * dice.even(0, 0.4), "kg")


def _vary_motor(draft: Draft) -> None:
    motor = draft.keys["powertrain"]["motor"]
    if "efficiency" in motor and draft.given("motor-table", 0.15):
        rating = number(motor["rating"])
        loads = np.linspace(0.1, 1.3, 7)
        losses = rating * (0.002 + 0.02 * loads + 0.03 * loads**2)
        rows = zip(rating * loads, losses, strict=True)
        draft.tables["motor.csv"] = _table("shaft power [W],loss [W]", rows)
        del motor["efficiency"]
        motor["loss_map"] = {"table": "motor.csv"}


def _vary_battery(draft: Draft) -> None:
    dice, battery = draft.dice, draft.keys["powertrain"]["battery"]
    capacity = number(battery.pop("capacity"))
    # The energy follows the mass, so that `size` has a trade to make.
    battery["specific_energy"] = amount(capacity / number(battery["mass"]), "J/kg")

    if draft.given("part-charged", 0.15):
        lowest, highest = battery["soc_range"]
        battery["initial_soc"] = round(lowest + dice.even(0.6, 1) * (highest - lowest), 3)
    if draft.given("real-cell", 0.25):
        add_cell(draft)
        _add_cell_limits(draft, capacity)
    elif "accounting" in draft.keys and draft.given("wear", 0.3):
        battery["life"] = {"cycles": 1500, "price": amount(dice.spread(20, 200), "EUR/kWh")}


def _add_cell_limits(draft: Draft, capacity: float) -> None:
    """Add limits that a greedy flight often reaches. `capacity` is one pack's, in J."""
    dice, train = draft.dice, draft.keys["powertrain"]
    battery = train["battery"]
    if draft.given("min-voltage", 0.4):
        battery["cell"]["min_voltage"] = amount(dice.even(2.8, 3.3), "V")
    if draft.given("max-current", 0.3):
        c_rate_in_cruise = 3600 * draft.cruise_power / train["count"] / capacity
        least = 1.0 if train["topology"] in HYBRIDS else 2.5
        c_rate = c_rate_in_cruise * least * dice.even(1, 2)
        battery["cell"]["max_current"] = amount(3 * c_rate, "A")  # of a cell of 3 Ah
    if "thermal" in battery and draft.given("max-temperature", 0.5):
        highest = number(battery["thermal"]["initial"]) + dice.spread(8, 40)
        battery["thermal"]["max"] = amount(highest, "degC")


def _vary_reserves(draft: Draft) -> None:
    dice, train = draft.dice, draft.keys["powertrain"]
    if "turbine" in train and draft.given("reserve-fuel", 0.15):
        ten_minutes = 600 * 1.2e-7 * draft.cruise_power
        draft.keys.setdefault("reserves", {})["fuel"] = amount(ten_minutes, "kg")
    if "battery" in train and draft.given("reserve-charge", 0.15):
        final_soc = train["battery"]["soc_range"][0] + dice.even(0.02, 0.15)
        draft.keys.setdefault("reserves", {})["final_soc"] = round(final_soc, 3)


def _vary_flight(draft: Draft) -> None:
    """Keep the flight of segments and add to it, or fly its path as another kind of flight."""
    kind = "segments" if "hover" in draft.features else draft.dice.pick(*_FLIGHTS)
    draft.features.append(kind)
    if kind == "segments":
        _vary_segments(draft)
    elif kind == "waypoints":
        _fly_waypoints(draft)
    elif kind == "track":
        _fly_track(draft)
    else:
        _fly_profile(draft)
    if kind != "profile" and draft.given("wind", 0.15):
        headwind = draft.speed * draft.dice.even(-0.15, 0.15)
        draft.keys.setdefault("atmosphere", {})["headwind"] = amount(headwind, "m/s")


def segment(draft: Draft, kind: str) -> dict[str, Any]:
    """Return the keys of the block's first segment of this kind."""
    return next(each[kind] for each in draft.keys["flight"]["segments"] if kind in each)


def _vary_segments(draft: Draft) -> None:
    hybrid = draft.keys["powertrain"]["topology"] in HYBRIDS
    if hybrid and "hover" not in draft.features and draft.given("electric-taxi", 0.15):
        segment(draft, "taxi")["turbine"] = "off"
    if draft.given("failures", 0.45):
        # `add_failures` takes any section of reserves to have segments, in which a part may fail.
        reserves = None if "reserves" in draft.features else draft.keys.pop("reserves", None)
        add_failures(draft, draft.dice.pick(1, 1, 1, 2))
        if reserves:
            draft.keys["reserves"] = reserves


class _Path(NamedTuple):
    """The corners of a climb, a cruise and a descent."""

    times: list[float]  # s
    altitudes: list[float]  # m
    speeds: list[float]  # m/s


def _path(draft: Draft) -> _Path:
    climb, descent = segment(draft, "climb"), segment(draft, "descent")
    top = number(climb["to"])
    top_of_climb = top / number(climb["rate"])
    top_of_descent = top_of_climb + draft.duration
    landing = top_of_descent + top / number(descent["rate"])
    return _Path(
        times=[0.0, top_of_climb, top_of_descent, landing],
        altitudes=[0.0, top, top, 0.0],
        speeds=[share * draft.speed for share in (0.9, 1, 1, 0.9)],
    )


def _fly_waypoints(draft: Draft) -> None:
    waypoints = [
        {"time": amount(time, "s"), "altitude": amount(altitude, "m"), "tas": amount(speed, "m/s")}
        for time, altitude, speed in zip(*_path(draft), strict=True)
    ]
    interpolation = draft.dice.pick("linear", "pchip")
    draft.keys["flight"] = {"waypoints": waypoints, "interpolation": interpolation}


def _fly_track(draft: Draft) -> None:
    path = _path(draft)
    times = np.linspace(0, path.times[-1], 80)
    altitudes = np.interp(times, path.times, path.altitudes)
    gusts = 1 + 0.01 * np.sin(times / draft.dice.even(60, 200))
    speeds = gusts * np.interp(times, path.times, path.speeds)
    rows = zip(times, altitudes, speeds, strict=True)
    draft.tables["track.csv"] = _table("time [s],altitude [m],tas [m/s]", rows)
    draft.keys["flight"] = {"track": "track.csv"}


def _fly_profile(draft: Draft) -> None:
    dice, path = draft.dice, _path(draft)
    shares = dice.even(1.2, 1.7), dice.even(0.8, 1.1), dice.even(0.1, 0.5)
    rows = []
    for phase, share in enumerate(shares):
        for corner in (phase, phase + 1):
            power = share * draft.cruise_power
            rows.append((path.times[corner], power, path.altitudes[corner], path.speeds[corner]))
    draft.tables["power.csv"] = _table("time [s],power [W],altitude [m],speed [m/s]", rows)
    draft.keys["flight"] = {"power_profile": "power.csv"}
    if "reserves" not in draft.features and draft.given("no-aircraft", 0.4):
        del draft.keys["aircraft"]


def _add_disturbance(draft: Draft) -> None:
    dice = draft.dice
    disturbance: dict[str, Any] = {}
    biased = draft.given("bias", 0.6)
    if biased:
        disturbance["demand_bias"] = round(dice.even(-0.03, 0.03), 4)
    if not biased or dice.chance(0.3):
        draft.features.append("noise")
        disturbance["demand_noise"] = round(dice.spread(0.005, 0.04), 4)
        disturbance["seed"] = int(dice.even(0, 1000))
    draft.keys["disturbance"] = disturbance

    if draft.given("demand-margin", 0.3):
        draft.keys["solver"] = {"demand_margin": round(dice.even(0.01, 0.05), 3)}
    if draft.given("replan-interval", 0.2):
        simulation = draft.keys["simulation"]
        simulation["replan_interval"] = amount(3 * number(simulation["step"]), "s")
