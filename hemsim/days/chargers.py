"""How much stronger the chargers would have to be, for a day that runs out of charge.

The question is put to the day of minimum discharge, since no strategy has more charge than that.
The least factor with which it keeps the battery's limits is found by bisection.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from hemsim.days.needs import least_discharge_day
from hemsim.errors import quoted
from hemsim.model.day import Day
from hemsim.model.mission import Mission
from hemsim.simulation.result import Result
from hemsim.wording import listed

# The violations that more charge can cure.
OF_CHARGE = frozenset(
    {"power_shortfall", "battery_empty", "final_soc", "cell_voltage", "cell_current"}
)
# No charger is made stronger than this many times, by when it fills any pack at once.
_MOST_FACTOR = 1024.0
# The factor is found to this share, and is then rounded up to this many decimals.
_CLOSE, _DECIMALS = 2e-3, 2


def charger_factor(legs: Sequence[Mission], day: Day) -> float:
    """Return the least factor on every charger's power with which these legs have charge enough.

    It is 1 if they have already, and infinite if no factor is enough.
    """

    def is_enough(factor: float) -> bool:
        flights = least_discharge_day(legs, day.with_chargers(factor))
        broken = (each for flight in flights for each in Result.of(flight, "").violations)
        return all(each.limit not in OF_CHARGE for each in broken)

    if is_enough(1.0):
        return 1.0
    low, high = 1.0, 2.0
    if not is_enough(_MOST_FACTOR):
        return math.inf
    while not is_enough(high):
        low, high = high, 2 * high
    while high > low * (1 + _CLOSE):
        middle = (low + high) / 2
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    return float(math.ceil(high * 10**_DECIMALS) / 10**_DECIMALS)


def advice_on(factor: float, day: Day) -> str:
    """Return the sentence that tells a user of this factor."""
    if factor == 1:
        return "The chargers are strong enough for a strategy that keeps more charge."
    if math.isfinite(factor):
        return f"Chargers of {factor:g} times the power would be enough."
    if not any(each.airport.charger and each.charging_time for each in day.turnarounds):
        return (
            "No stop of the day has a charger, so no factor on the chargers' power would be enough."
        )
    stops = (each.airport for each in day.turnarounds)
    without = dict.fromkeys(each.name for each in stops if not each.charger)
    if without:
        return (
            "No factor on the chargers' power would be enough, but there is no charger at "
            f"{listed([quoted(name) for name in without])}."
        )
    return "No factor on the chargers' power would be enough."
