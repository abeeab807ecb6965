"""Quantities, keys and commands in messages. Units suit a drone as well as an airliner."""

from __future__ import annotations

import math
import re
import shlex
import sys
from collections.abc import Sequence

FOOT, NAUTICAL_MILE = 0.3048, 1852.0  # m
KNOT = NAUTICAL_MILE / 3600  # m/s

_UNSAID = ("aircraft", "powertrain", "atmosphere", "accounting")
_SPELT_OUT = {
    "takeoff": "take-off",
    "max": "maximum",
    "min": "minimum",
    "soc": "state of charge",
    "to": "altitude",
    "count": "count of systems",
    **{word: word.upper() for word in ("sfc", "isa", "tas", "cas", "eas", "co2", "cd0", "cl")},
}


def format_amount(value: float, unit: str) -> str:
    """Four significant figures, or all the whole ones."""
    return f"{value:.0f} {unit}" if abs(value) >= 1000 else f"{value:.4g} {unit}"


def power_unit(watts: float) -> tuple[str, float]:
    """A unit for powers of this size, and its worth in W."""
    if abs(watts) >= 1e6:
        return "MW", 1e6
    return ("kW", 1e3) if abs(watts) >= 1e3 else ("W", 1.0)


def format_power(watts: float) -> str:
    unit, scale = power_unit(watts)
    return format_amount(watts / scale, unit)


def format_distance(metres: float) -> str:
    return f"{metres / 1e3:.1f} km ({metres / NAUTICAL_MILE:.1f} NM)"


def format_altitude(metres: float) -> str:
    return f"{metres:.0f} m ({metres / FOOT:.0f} ft)"


def format_rpm(radians_per_second: float) -> str:
    return format_amount(radians_per_second * 30 / math.pi, "rpm")


def format_time(seconds: float) -> str:
    return f"{round(seconds, 1) if seconds >= 10 else seconds:.7g} s"


def listed(parts: Sequence[str]) -> str:
    """Return these in a sentence, as 'a, b and c'."""
    return parts[0] if len(parts) == 1 else f"{', '.join(parts[:-1])} and {parts[-1]}"


def in_words(key: str) -> str:
    """A key or a limit's name as a reader would say it, such as 'battery mass'."""
    parts = key.split(".")
    parts[:-1] = [part for part in parts[:-1] if part not in _UNSAID]
    words = " ".join(parts).replace("_", " ").replace("flight segments", "segment").split()
    return " ".join(_SPELT_OUT.get(word, word) for word in words)


def command_line(*arguments: str) -> str:
    """A hemsim command, quoted for this system's shell."""
    if sys.platform == "win32":
        words = (each if re.fullmatch(r"[\w.:/\\-]+", each) else f'"{each}"' for each in arguments)
        return " ".join(("hemsim", *words))
    return shlex.join(("hemsim", *arguments))
