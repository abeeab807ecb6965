"""How a reader is shown what is measured and what is varied: titles, units and values.

A measure is one of the four objectives: fuel, energy, CO2 and cost. A key is a dotted name from the
mission file, whose values keep the unit that they were typed in unless aviation units are asked
for.
"""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Sequence
from typing import NamedTuple, get_args

from hemsim.errors import dotted
from hemsim.inputs.documents.compose import key_path
from hemsim.inputs.sections.validation import entry_at
from hemsim.inputs.values import units as kinds
from hemsim.inputs.values.numbers import split_number, to_float
from hemsim.model.accounting import OBJECTIVE_FIGURES, Objective
from hemsim.model.battery import Battery
from hemsim.model.mission import Mission
from hemsim.report.precision import Precision
from hemsim.report.units import SI, Shown, Units
from hemsim.wording import in_words


class Measure(NamedTuple):
    figure: str  # its key in the summary
    word: str
    unit: str

    @property
    def heading(self) -> str:
        return self.title + self.in_unit

    @property
    def title(self) -> str:
        return capitalised(self.word)

    @property
    def in_unit(self) -> str:
        return f" ({self.unit})" * bool(self.unit)


def measure(objective: Objective, currency: str = "") -> Measure:
    unit = {"energy": "MJ", "cost": currency}.get(objective, "kg")
    return Measure(OBJECTIVE_FIGURES[objective], in_words(objective), unit)


def objective_of(mission: Mission) -> Measure:
    return measure(mission.accounting.objective, mission.accounting.currency)


def measures_for(missions: Sequence[Mission]) -> list[Measure]:
    """Those that say something of any of these missions."""
    currencies = {each.accounting.currency for each in missions if each.accounting.currency}
    wanted = {each.accounting.objective for each in missions}
    for mission in missions:
        accounting = mission.accounting
        if mission.powertrain.turbine:
            wanted.add("fuel")
        if accounting.grid_co2 is not None:
            wanted.add("co2")
        if accounting.fuel_price is not None or accounting.electricity_price is not None:
            wanted.add("cost")
    currency = currencies.pop() if len(currencies) == 1 else ""
    return [measure(name, currency) for name in get_args(Objective) if name in wanted]


def key_title(key: str, capital: bool = True) -> str:
    """A label of the user's own stays as it is."""
    path = key_path(key)
    if entry_at(path) is None:
        return key
    if path[:2] == ("day", "airports") and len(path) == 4:
        return f"{_title(str(path[3]), capital)} at {path[2]}"
    if path[:2] == ("day", "legs") and len(path) > 3 and isinstance(path[2], int):
        return f"{_title(dotted(path[3:]), capital)} on leg {path[2] + 1}"
    return _title(key, capital)


def numbers_of(key: str, texts: Sequence[str], units: Units) -> tuple[list[float], str]:
    """In the unit that `units` asks for, or else in the first that was typed.

    Raises ValueError unless they are all numbers of one kind.
    """
    parts = [split_number(text) for text in texts]
    typed = list(dict.fromkeys(unit for number, unit in parts if unit or number != "0"))
    kind, shown = _kind(key), shown_unit(key, units)
    if kind and (shown or len(typed) > 1):
        with contextlib.suppress(ValueError):
            unit, size = shown or (typed[0], kinds.parse_unit(typed[0]).factor)
            return [kinds.parse_quantity(text, kind) / size for text in texts], unit
    if len(typed) > 1:
        raise ValueError("the units differ")
    return [to_float(number) for number, _ in parts], "".join(typed)


def shown_value(key: str, text: str, units: Units) -> str:
    """To six figures, if it is converted or is a long fraction."""
    if shown_unit(key, units) or (_kind(key) and re.search(r"\.\d{6}", text)):
        with contextlib.suppress(ValueError):
            (number,), unit = numbers_of(key, [text], units)
            return f"{number:.6g} {unit}".strip()
    return text


def conversion(name: str, unit: str, units: Units) -> tuple[float, str]:
    """The factor and the unit to show, for a key or a summary's figure that is in `unit`."""
    if name == "distance_km":
        return 1e3 / units.distance.size, units.distance.unit
    if unit and shown_unit(name, units):
        (factor,), shown = numbers_of(name, [f"1 {unit}"], units)
        return (1.0, unit) if math.isclose(factor, 1) else (factor, shown)
    return 1.0, unit


def figure_title(name: str, capital: bool = True) -> str:
    """Of a key or a summary's figure, without its unit."""
    if entry_at(key_path(name)) is not None:
        return key_title(name, capital)
    bare = re.sub(r"_(kg|MJ|km|s|percent)$", "", name)
    return _title(re.sub(r"^margins\.(.*)", r"\1 margin", bare), capital)


def _title(key: str, capital: bool) -> str:
    words = in_words(key)
    return capitalised(words) if capital else words


def shown_unit(key: str, units: Units) -> Shown | None:
    """None where values stay as they were typed, as all do in SI."""
    asked: dict[kinds.Kind | None, Shown] = {
        kinds.ALTITUDE: units.altitude,
        kinds.SPEED: units.speed,
        kinds.DISTANCE: units.distance,
        kinds.CLIMB_RATE: units.climb_rate,
    }
    return None if units == SI else asked.get(_kind(key))


def _kind(key: str) -> kinds.Kind | None:
    entry = entry_at(key_path(key))
    kind = getattr(getattr(entry, "measure", entry), "kind", None)  # an airspeed wraps its measure
    return kind if isinstance(kind, kinds.Kind) else None


def capitalised(words: str) -> str:
    """With the other letters as they are, unlike `str.capitalize`."""
    return words[:1].upper() + words[1:]


def kilowatt_hours(joules: float, precision: Precision) -> str:
    return precision.amount(joules / 3.6e6, "kWh")


def c_rate(watts: float, battery: Battery) -> str:
    """One pack's power over the energy that it held when new, per hour."""
    return f"{3600 * watts / battery.new_capacity:.3g} C"
