"""A closed vocabulary of aviation units. A general library would read `nm` as nanometres."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from hemsim.errors import quoted
from hemsim.inputs.values.numbers import split_number, tidy, to_float
from hemsim.wording import FOOT, KNOT, NAUTICAL_MILE

Dimension = tuple[int, ...]  # powers of kg, m, s, A, K, rad and mol


class Unit(NamedTuple):
    factor: float
    dimension: Dimension


def _dimension(
    kg: int = 0, m: int = 0, s: int = 0, A: int = 0, K: int = 0, rad: int = 0, mol: int = 0
) -> Dimension:
    return kg, m, s, A, K, rad, mol


DAY = 86400.0  # s
_POUND = 0.45359237
_US_GALLON = 231 * 0.0254**3
_VOCABULARY: dict[Dimension, dict[str, float]] = {
    _dimension(): {"1 -": 1, "% percent pct": 0.01},
    _dimension(kg=1): {
        "kg kgs kilogram kilograms": 1,
        "g gram grams": 1e-3,
        "t tonne tonnes": 1e3,
        "lb lbs lbm pound pounds": _POUND,
        "slug": _POUND * 9.80665 / FOOT,
    },
    _dimension(m=1): {
        "m metre metres meter meters": 1,
        "mm millimetre millimetres millimeter millimeters": 1e-3,
        "cm": 0.01,
        "km": 1e3,
        "in inch inches": FOOT / 12,
        "ft foot feet": FOOT,
        "nm nmi": NAUTICAL_MILE,
        "mi": 5280 * FOOT,
    },
    _dimension(m=2): {"sqm": 1, "sqft": FOOT**2},
    _dimension(m=3): {
        "l litre litres liter liters": 1e-3,
        "gal gallon gallons usgal usg": _US_GALLON,
        "impgal": 4.54609e-3,
    },
    _dimension(m=3, s=-1): {"gph": _US_GALLON / 3600, "lph": 1e-3 / 3600},
    _dimension(kg=1, m=1, s=-2): {"n": 1, "lbf": _POUND * 9.80665},
    _dimension(A=1): {"a amp amps ampere amperes": 1, "ma": 1e-3},
    _dimension(mol=1): {"mol mole": 1},
    _dimension(kg=1, m=2, s=-2, mol=-1): {"ev": 96485.33212},  # for each particle
    _dimension(s=1, A=1): {"ah": 3600, "mah": 3.6},
    _dimension(s=1): {
        "s sec secs second seconds": 1,
        "ms msec millisecond milliseconds": 1e-3,
        "us µs μs usec microsecond microseconds": 1e-6,
        "ns nanosecond nanoseconds": 1e-9,
        "hectonanoseconds": 1e-7,
        "min mins minute minutes": 60,
        "h hr hrs hour hours": 3600,
        "day days": DAY,
    },
    _dimension(m=1, s=-1): {
        "kt kts kn knot knots": KNOT,
        "mps": 1,
        "kph kmh": 1 / 3.6,
        "mph": 5280 * FOOT / 3600,
        "fpm": FOOT / 60,
    },
    _dimension(kg=1, s=-1): {"pph": _POUND / 3600, "kgh": 1 / 3600},
    _dimension(kg=1, m=2, s=-3): {
        "w watt watts": 1,
        "kw": 1e3,
        "mw": 1e6,
        "hp shp bhp": 550 * FOOT * _POUND * 9.80665,
    },
    _dimension(kg=1, m=2, s=-2): {
        "j": 1,
        "kj": 1e3,
        "mj": 1e6,
        "gj": 1e9,
        "wh": 3600,
        "kwh": 3.6e6,
        "mwh": 3.6e9,
    },
    _dimension(kg=1, m=2, s=-3, A=-1): {"v volt volts": 1, "mv": 1e-3, "kv": 1e3},
    _dimension(kg=1, m=2, s=-3, A=-2): {"ohm ohms ω": 1, "mohm mohms mω milliohm": 1e-3},
    # The size of a degree. `scale_zero` is added where a temperature is absolute.
    _dimension(K=1): {"k degc °c": 1, "degf °f": 5 / 9},
    _dimension(rad=1): {"rad radian radians": 1, "deg degree degrees °": math.pi / 180},
    _dimension(s=-1, rad=1): {"rpm": math.pi / 30},
}
ATOMS = {
    name: Unit(factor, dimension)
    for dimension, group in _VOCABULARY.items()
    for names, factor in group.items()
    for name in names.split()
}
# Where the first letter's case is the difference between mega and milli.
_PREFIXED = {"mw": "MW", "mj": "MJ", "mwh": "MWh", "mohm": "mohm", "mohms": "mohm", "mω": "mohm"}
_SIGNS = str.maketrans(
    {"²": "^2", "³": "^3", "¹": "^1", "⁻": "^-", "º": "°", "˚": "°", "℃": "°C", "㎡": "m^2"}
)
# What may follow a height's unit, to say what it is measured from. AAL and AFE are "above aerodrome
# level" and "above field elevation".
_ABOVE_GROUND = re.compile(r"(?i)\(?(a\.?g\.?l\.?|aal|afe|above (the )?ground( level)?)\)?$")
_ABOVE_SEA = re.compile(r"(?i)\(?(amsl|msl|asl|above (mean )?sea level)\)?$")
_FACTOR = re.compile(r"(\D+?|1)(?:\^?(-?\d))?")


class Kind(NamedTuple):
    """What a key measures. `example` also fixes its dimension."""

    noun: str
    example: str

    @property
    def unit(self) -> str:
        return split_number(self.example)[1]

    @property
    def dimension(self) -> Dimension:
        return parse_unit(self.unit).dimension


NUMBER = Kind("a number", "0.5")
FRACTION = Kind("a fraction", "20 %")
MASS = Kind("a mass", "2000 kg")
ALTITUDE = Kind("an altitude", "25000 ft")
HEIGHT = Kind("a height before AGL,", "1500 ft")
DISTANCE = Kind("a distance", "250 NM")
RUNWAY_LENGTH = Kind("a distance", "800 m")
AREA = Kind("an area", "61 m^2")
TIME = Kind("a time", "60 s")
SPEED = Kind("a speed", "190 m/s")
CLIMB_RATE = Kind("a rate of climb or descent", "1500 ft/min")
ACCELERATION = Kind("an acceleration", "0.3 m/s^2")
DENSITY = Kind("a density", "1.225 kg/m^3")
TEMPERATURE = Kind("a temperature difference", "15 K")
ABSOLUTE_TEMPERATURE = Kind("a temperature", "25 degC")
SPECIFIC_HEAT = Kind("a specific heat", "1000 J/kg/K")
SPECIFIC_CONDUCTANCE = Kind("a thermal conductance per mass", "0.5 W/kg/K")
ACTIVATION_ENERGY = Kind("an energy per mole", "12 kJ/mol")
PER_TEMPERATURE = Kind("a share per degree", "0.8 %/K")
ANGLE = Kind("an angle", "10 deg")
PER_ANGLE = Kind("a slope per angle", "0.11 /deg")
PER_ANGLE_SQUARED = Kind("a coefficient per angle squared", "0.0005 /deg^2")
POWER = Kind("a power", "750 kW")
PER_POWER = Kind("a coefficient per power", "0.03 /MW")
ENERGY = Kind("an energy", "400 kWh")
SPECIFIC_ENERGY = Kind("an energy per mass", "250 Wh/kg")
FUEL_FLOW = Kind("a fuel flow", "0.03 kg/s")
FUEL_PER_ENERGY = Kind("fuel per energy", "0.08 kg/MJ")
FUEL_CURVATURE = Kind("a fuel flow per power squared", "0.006 kg/s/MW^2")
VOLTAGE = Kind("a voltage", "800 V")
CURRENT = Kind("a current", "15 A")
RESISTANCE = Kind("a resistance", "35 mohm")
SHAFT_SPEED = Kind("a shaft speed", "2000 rpm")
TORQUE = Kind("a torque", "900 N m")
CHARGE = Kind("a charge", "200 Ah")
VOLUME = Kind("a volume", "900 l")
VOLUME_FLOW = Kind("a fuel flow by volume", "250 l/h")
FUEL_DENSITY = Kind("a density", "0.8 kg/l")
SPECIFIC_POWER = Kind("a power per mass", "160 W/kg")
HEATING_VALUE = Kind("an energy per mass", "43 MJ/kg")
CO2_PER_ENERGY = Kind("a mass per energy", "250 g/kWh")
PER_MASS = Kind("a price per mass", "0.9 /kg")
PER_VOLUME = Kind("a price per volume", "0.7 /l")
PER_ENERGY = Kind("a price per energy", "0.19 /kWh")
PER_TIME = Kind("a price per time", "540 /h")


@lru_cache(maxsize=512)
def parse_unit(text: str) -> Unit:
    """`kg/s/MW^2`, `lb/(hp h)`, `/deg` and the like. All that follows a slash divides."""
    spelt = text.translate(_SIGNS).replace("**", "^").replace("^-^", "^-")
    spelt = re.sub(r"(?i)\b(sq|deg)\.? +(?=(ft|m|c|f)\b)|(°) +", r"\1\3", spelt)
    spelt = re.sub(r"(?i)\bus[./]? ?(?=gal)", "", spelt)  # US gallons, and not microseconds
    factor, dimension = 1.0, _dimension()
    for position, part in enumerate(re.split(r"/|\bper\b", spelt)):
        for word in filter(None, re.split(r"[\s()*·⋅.]+|(?<=[a-zA-Z])-(?=[a-zA-Z])", part)):
            found = _FACTOR.fullmatch(word)
            if not found or found[1].lower() not in ATOMS:
                raise ValueError(f"unknown unit {quoted(text)}")
            meant = _PREFIXED.get(found[1].lower())
            if meant and meant[0] != word[0]:
                size = "milli" if word[0] == "m" else "mega"
                raise ValueError(f"{quoted(found[1])} has the prefix {size}; did you mean {meant}?")
            atom = ATOMS[found[1].lower()]
            power = int(found[2] or 1) * (-1 if position else 1)
            factor = factor * atom.factor**power if power > 0 else factor / atom.factor**-power
            dimension = tuple(a + power * b for a, b in zip(dimension, atom.dimension, strict=True))
    return Unit(factor, dimension)


@lru_cache(maxsize=1024)
def parse_quantity(text: str, kind: Kind) -> float:
    """The value in SI units. A ValueError says what was expected."""
    text = tidy(text)
    expected = f"expected {kind.noun} such as '{kind.example}'"
    if kind is ALTITUDE:
        text = _above_sea_level(text)
    if kind is ALTITUDE and (level := re.fullmatch(r"(?i)FL ?(\d{1,3})", text)):
        return int(level[1]) * 100 * FOOT
    if kind is TIME and (seconds := _clock_time(text)) is not None:
        return seconds
    number, rest = split_number(text)
    if not number:
        raise ValueError(f"{expected}, not {quoted(text)}" if text else f"has no value; {expected}")
    value = to_float(number)
    if not rest and (value != 0 or kind is ABSOLUTE_TEMPERATURE) and any(kind.dimension):
        raise ValueError(f"{quoted(text)} has no unit; {expected}")
    if kind in (TEMPERATURE, ABSOLUTE_TEMPERATURE) and rest in ("C", "F"):
        rest = "deg" + rest
    try:
        unit = parse_unit(rest)
    except ValueError as error:
        raise ValueError(str(error) if "?" in str(error) else f"{error}; {expected}") from None
    if rest and unit.dimension != kind.dimension:
        raise ValueError(f"{quoted(text)} has the wrong unit; {expected}")
    # Dividing keeps "20 %" the same number as 0.2.
    value = value / 100 if unit.factor == 0.01 else value * unit.factor
    if kind is ABSOLUTE_TEMPERATURE:
        value += scale_zero(rest)
    if value and not 1e-30 < abs(value) < 1e15:
        raise ValueError(f"{quoted(text)} is beyond any aircraft; {expected}")
    return value


def split_above_ground(text: str) -> tuple[str, bool]:
    """Return the text without a closing `AGL`, and whether it had one."""
    mark = _ABOVE_GROUND.search(text)
    if mark is None:
        return text, False
    return text[: mark.start()].rstrip(), True


def heights_in_one_unit(ends: Sequence[str]) -> list[str]:
    """Return a range's ends, which if they are heights AGL are all given the first's unit.

    A bare number takes the unit of another end, as in `0:2000 ft AGL`.
    """
    marked = [split_above_ground(end) for end in ends]
    if not any(above_ground for _, above_ground in marked):
        return list(ends)
    written = [split_number(text) for text, _ in marked]
    shared = next((unit for _, unit in written if unit), "")
    heights = []
    for (text, above_ground), (_, unit) in zip(marked, written, strict=True):
        if unit and not above_ground:
            raise ValueError(
                f"{quoted(text)} is above sea level, and the other end above an airfield; "
                "expected AGL after both ends, or after neither"
            )
        metres = parse_quantity(text if unit else f"{text} {shared}", HEIGHT)
        heights.append(f"{metres / parse_unit(shared).factor:.12g} {shared} AGL")
    return heights


def _above_sea_level(text: str) -> str:
    """Return an altitude without a closing `MSL`, and refuse one that is marked `AGL`."""
    if _ABOVE_GROUND.search(text):
        raise ValueError(
            f"{quoted(text)} is a height above an airfield, which only a segment's `to` can be; "
            "expected an altitude above sea level, without AGL"
        )
    return _ABOVE_SEA.sub("", text).rstrip() or text


def scale_zero(unit: str) -> float:
    """In K, the zero of the temperature scale that this unit belongs to."""
    letter = unit.translate(_SIGNS).strip("() ").lower()[-1:]
    return {"c": 273.15, "f": 459.67 * 5 / 9}.get(letter, 0.0)


def _clock_time(text: str) -> float | None:
    """`1:30:00` and `1 h 30 min`."""
    if clock := re.fullmatch(r"(\d{1,4}):([0-5]\d):([0-5]\d(?:\.\d+)?)", text):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3])
    if short := re.fullmatch(r"(\d{1,4}):([0-5]\d) ?(h|min)?", text):
        large, small = int(short[1]), int(short[2])
        if short[3]:
            return (60 * large + small) * (60.0 if short[3] == "h" else 1.0)
        raise ValueError(
            f"{quoted(text)} could be hours or minutes; "
            f"write '{large} h {small} min' or '{large} min {small} s'"
        )
    parts = re.fullmatch(r"(?:(\d{1,4}) ?h ?)?(?:(\d{1,4}) ?min ?)?(?:(\d{1,4}) ?s)?", text)
    if parts and text:
        hours, minutes, seconds = (int(part or 0) for part in parts.groups())
        return 3600.0 * hours + 60 * minutes + seconds
    return None
