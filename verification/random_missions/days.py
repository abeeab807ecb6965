"""Seeded random days of legs.

Each starts from a mission of `worst_cases`, so it has every feature of `mixed` and may be given a
worst case. It then gets airports, chargers, turnarounds and legs that differ from each other.
Nothing here asks hemsim anything.
"""

from __future__ import annotations

import itertools
from typing import Any

from verification.random_missions.mission_files import Draft, amount
from verification.random_missions.mixed import number, segment
from verification.random_missions.worst_cases import DoubtedDraft, doubted_draft

_FIRST_SEED = 10**7  # apart from those that the check of the worst case flies
_TRIES_FOR_EACH_SEED = 100
_AIRPORTS = ("hub", "island", "hill")
_HIGHEST_AIRPORT = 400.0  # m, which is below every cruise


def day_draft(seed: int) -> DoubtedDraft:
    """Return the undisturbed day of this seed, and the doubts of its worst case."""
    tries = itertools.count(_FIRST_SEED + _TRIES_FOR_EACH_SEED * seed)
    doubted = next(each for each in map(doubted_draft, tries) if "track" not in each.draft.features)
    draft, dice = doubted.draft, doubted.draft.dice
    draft.keys.pop("solver", None)  # a margin on demand goes with a disturbance

    turnaround = dice.spread(600, 3600)
    day = draft.keys["day"] = {"turnaround": amount(turnaround, "s")}
    if dice.chance(0.5):
        day["charging_time"] = amount(turnaround * dice.even(0.5, 0.95), "s")
    has_segments = "segments" in draft.features
    has_elevations = has_segments and draft.given("elevations", 0.4)
    if has_segments:
        _measure_from_the_ground(draft)
    day["airports"] = {name: _airport(draft, turnaround, has_elevations) for name in _AIRPORTS}
    route = [dice.pick(*_AIRPORTS) for _ in range(dice.pick(3, 4, 4, 5, 6))]
    day["legs"] = [_leg(draft, *ends, turnaround) for ends in itertools.pairwise(route)]

    _vary_pack_on_the_ground(draft, turnaround)
    _make_room_for_tankering(draft, route)
    if "aircraft" in draft.keys and draft.given("given-mass", 0.1):
        _give_takeoff_mass(doubted)
    return doubted


def with_chargers(draft: Draft, factor: float) -> dict[str, str]:
    """Return the overrides that make every charger this many times as strong."""
    return {
        f"day.airports.{name}.charger": f"{factor * number(keys['charger'])!r} W"
        for name, keys in draft.keys["day"]["airports"].items()
        if "charger" in keys
    }


def _pack_energy(draft: Draft) -> float:
    """Return the J of one full pack."""
    battery = draft.keys["powertrain"]["battery"]
    return number(battery["mass"]) * number(battery["specific_energy"])


def _measure_from_the_ground(draft: Draft) -> None:
    """Make the landing, the reserves and the failures follow the elevation of the airport."""
    segment(draft, "descent")["to"] += " AGL"
    for section in draft.keys.get("reserves", {}), *draft.keys.get("failures", ()):
        for each in section.get("segments", ()):
            (keys,) = each.values()
            if "to" in keys:
                keys["to"] += " AGL"


def _airport(draft: Draft, turnaround: float, has_elevations: bool) -> dict[str, Any]:
    dice, train = draft.dice, draft.keys["powertrain"]
    keys: dict[str, Any] = {}
    if has_elevations:
        keys["elevation"] = amount(dice.even(0, _HIGHEST_AIRPORT), "m")
    if "battery" in train and dice.chance(0.75):
        fills_the_packs = train["count"] * _pack_energy(draft) / turnaround  # W
        keys["charger"] = amount(fills_the_packs * dice.spread(0.1, 2), "W")
    if "turbine" in train and dice.chance(0.25):
        keys["fuel"] = False
    return keys


def _leg(draft: Draft, origin: str, destination: str, turnaround: float) -> dict[str, Any]:
    dice = draft.dice
    keys: dict[str, Any] = {"from": origin, "to": destination}
    if "aircraft" in draft.keys and dice.chance(0.4):
        payload = number(draft.keys["aircraft"]["payload"])
        keys["payload"] = amount(payload * dice.even(0.3, 1.05), "kg")
    if dice.chance(0.25):
        keys["turnaround"] = amount(turnaround * dice.spread(0.2, 4), "s")
    if "segments" in draft.features and dice.chance(0.5):
        keys["flight"] = {"segments": _with_another_cruise(draft)}
    if "segments" in draft.features and dice.chance(0.2):
        top = number(segment(draft, "climb")["to"])
        keys["cruise_altitude"] = amount(max(top * dice.even(0.7, 1.1), 600), "m")
    if dice.chance(0.2):
        keys["atmosphere"] = {"isa_offset": amount(dice.even(-10, 15), "K")}
    return keys


def _with_another_cruise(draft: Draft) -> list[dict[str, Any]]:
    duration = amount(draft.duration * draft.dice.even(0.3, 1.2), "s")
    return [
        {"cruise": {**each["cruise"], "duration": duration}} if "cruise" in each else each
        for each in draft.keys["flight"]["segments"]
    ]


def _vary_pack_on_the_ground(draft: Draft, turnaround: float) -> None:
    dice, battery = draft.dice, draft.keys["powertrain"].get("battery")
    if battery is None:
        return
    if draft.given("ground-charge-limit", 0.2):
        most = _pack_energy(draft) / turnaround * dice.spread(0.2, 1)
        battery["max_ground_charge_power"] = amount(most, "W")
    if "thermal" in battery and draft.given("ground-cooling", 0.5):
        battery["thermal"]["ground_conductance"] = amount(dice.maybe(0.8, 0.1, 4), "W/kg/K")
    if "table" in draft.features and draft.given("max-voltage", 0.3):
        rows = draft.tables["cell.csv"].splitlines()
        when_full = float(rows[-1].split(",")[1])
        battery["cell"]["max_voltage"] = amount(when_full + dice.spread(0.005, 0.1), "V")


def _make_room_for_tankering(draft: Draft, route: list[str]) -> None:
    """Usually, give the aircraft tanks and limits on mass for its longest run without fuel."""
    airports, aircraft = draft.keys["day"]["airports"], draft.keys.get("aircraft")
    longest = run = 1
    for name in route[1:-1]:
        run = 1 if airports[name].get("fuel", True) else run + 1
        longest = max(longest, run)
    if longest == 1:
        return
    draft.features.append("tankering")
    if aircraft is None or draft.dice.chance(0.15):
        return
    key = "fuel_capacity" if aircraft["fuel_mass"] == "auto" else "fuel_mass"
    more = number(aircraft[key]) * 0.6 * (longest - 1)
    for name in key, "max_takeoff_mass", "max_landing_mass":
        if name in aircraft:
            aircraft[name] = amount(number(aircraft[name]) + more, "kg")


def _give_takeoff_mass(doubted: DoubtedDraft) -> None:
    """Replace the masses of the parts by their sum, which leaves no payload to vary."""
    draft = doubted.draft
    aircraft = draft.keys["aircraft"]
    for name in "empty_mass", "payload", "max_zero_fuel_mass":
        aircraft.pop(name, None)
    aircraft["takeoff_mass"] = amount(draft.mass, "kg")
    for leg in draft.keys["day"]["legs"]:
        leg.pop("payload", None)
    doubted.doubts = [each for each in doubted.doubts if each.key != "aircraft.payload"]
