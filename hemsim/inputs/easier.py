"""Warnings for a worst case that is plainly easier than the model in some value.

The guarantee covers the aircraft that lie between the two, and assumes that the worst case is the
harder end of each range. Such a value is usually a slip, as `capacity: 120 %` for `80 %` would be.
"""

from __future__ import annotations

from collections.abc import Iterator

from hemsim.errors import KeyPath, dotted
from hemsim.inputs.documents.compose import key_path
from hemsim.inputs.documents.tree import Table
from hemsim.inputs.left_behind import node_at, value_at

_MORE_IS_HARDER = """
    aircraft.empty_mass aircraft.payload aircraft.takeoff_mass aircraft.polar.cd0 aircraft.polar.k
    aircraft.drag.constant aircraft.drag.quadratic disturbance.soc_error
    powertrain.accessory_power powertrain.turbine.sfc powertrain.turbine.health.fuel_flow
    powertrain.battery.resistance powertrain.battery.cell.resistance
    powertrain.battery.health.resistance powertrain.battery.cell.min_voltage
"""
_LESS_IS_HARDER = """
    aircraft.polar.aspect_ratio aircraft.polar.oswald aircraft.polar.cl_max
    aircraft.rotor.figure_of_merit aircraft.rotor.disk_area
    powertrain.fan.efficiency powertrain.motor.efficiency powertrain.generator.efficiency
    powertrain.turbine.rating powertrain.turbine.health.power powertrain.motor.rating
    powertrain.battery.capacity powertrain.battery.specific_energy powertrain.battery.initial_soc
    powertrain.battery.health.capacity powertrain.battery.thermal.max
"""
# The sign of a change that makes the flight harder.
_HARDER = {
    **dict.fromkeys(map(key_path, _MORE_IS_HARDER.split()), 1),
    **dict.fromkeys(map(key_path, _LESS_IS_HARDER.split()), -1),
}


def easier_than_the_model(model: Table, changes: Table, path: KeyPath) -> Iterator[str]:
    """Yield a warning for each such value among the `changes` of the worst case at `path`."""
    for key, harder in _HARDER.items():
        if node_at(changes, key) is None:
            continue
        vehicle = () if key[0] == "disturbance" else path[:-1]
        ours, worst = value_at(model, (*vehicle, *key)), value_at(changes, key)
        if isinstance(ours, float) and isinstance(worst, float) and harder * (worst - ours) < 0:
            yield (
                f"{dotted((*path, *key))}: this is easier than the model's value, so it is no "
                f"worst case. Expected one that is {'higher' if harder > 0 else 'lower'}."
            )
