"""Where a block's energy came from, and where it went.

Each loss is the difference between two powers that the plant logged, summed over the steps. So the
sources and the uses balance by construction, and a negative loss would show a fault in a map.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hemsim.days.result import AnyResult, flights_of
from hemsim.model.arrays import Array
from hemsim.simulation.result import Result


class Balance(NamedTuple):
    """In MJ for the whole aircraft. Both sides have the same sum, and some entries may be 0."""

    sources: dict[str, float]
    uses: dict[str, float]


def energy_balance(result: AnyResult) -> Balance:
    """Return the balance of a flight's block, or the sum of those of a day's legs."""
    whole = Balance({}, {})
    for flight in flights_of(result):
        for totals, parts in zip(whole, _balance_of(flight), strict=True):
            for name, energy in parts.items():
                totals[name] = totals.get(name, 0.0) + energy
    return whole


def _balance_of(result: Result) -> Balance:
    flight = result.trajectory
    mission, train, steps = flight.mission, flight.mission.powertrain, flight.mission.steps
    log, on_wing = flight.log[: steps.block], steps.on_wing[: steps.block]

    def total(power: Array | float) -> float:
        return train.count * float(np.sum(power * steps.durations[: steps.block])) / 1e6

    fuel, battery = flight.block_fuel * mission.accounting.fuel_energy / 1e6, total(log["battery"])
    accessories, missing = train.accessory_power, log["shortfall"] + log["overload"]
    # In series the accessories are on the bus, and otherwise they are part of the shaft demand.
    on_bus = accessories * train.series
    fan = log["shaft"] - (accessories - on_bus)
    engine = log["generator"] if train.series else log["turbine"]
    motor_loss = engine + log["bus"] + missing - log["dumped"] - log["shaft"] - on_bus
    pushing, drive = on_wing & (fan > 0), 1e6 * result.trace.drive_power_MW[: steps.block]
    return Balance(
        sources={
            "Fuel": fuel,
            "Batteries, net": max(battery, 0.0),
            "Windmilling": total(np.maximum(-fan, 0.0)),
            "Needed, but not supplied": total(missing),
        },
        uses={
            "Thrust work": total(pushing * drive),
            "Shaft work off the wing" if on_wing.any() else "Shaft work": total(
                ~on_wing * np.maximum(fan, 0.0)
            ),
            "Accessories": total(accessories),
            "Stored in the batteries, net": max(-battery, 0.0),
            "Turbine heat": fuel - total(log["turbine"]),
            "Fan or propeller loss": total(pushing * (fan - drive)),
            "Generator loss": total(log["turbine"] - engine),
            "Motor loss": total(motor_loss),
            "Battery loss": total(log["battery"] - log["bus"]),
            "Dumped": total(log["dumped"]),
        },
    )
