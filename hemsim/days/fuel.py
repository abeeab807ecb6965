"""The fuel that a day loads, where some airports have none.

An airport with fuel must load for every leg up to the next such airport. Each of those needs only
its own reserves and contingency, which are still on board for the next if they are not used. So
with B_i the kg that the leg i burns and N_j what the leg j needs at its own take-off, the load is

    max over those legs j of ( B_first + … + B_{j−1} + N_j ).

Fuel is never taken off, so an aircraft that arrives with more than that keeps it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from hemsim.model.aircraft import Aircraft
from hemsim.model.mission import Mission
from hemsim.simulation.constraints import most_fuel


class Use(NamedTuple):
    """What one leg does with fuel, in kg."""

    burnt: float  # in its block
    needed: float  # on board at its take-off


def legs_on_one_load(refuels: Sequence[bool], first: int) -> range:
    """Return the legs from this one on that are flown before the next airport with fuel."""
    end = first + 1
    while end < len(refuels) and not refuels[end]:
        end += 1
    return range(first, end)


def load_for(uses: Sequence[Use]) -> tuple[float, int]:
    """Return the kg that these legs need at the first's take-off, and which of them sets that."""
    most, hungriest, burnt = 0.0, 0, 0.0
    for index, use in enumerate(uses):
        if burnt + use.needed > most:
            most, hungriest = burnt + use.needed, index
        burnt += use.burnt
    return most, hungriest


def on_board(aircraft: Aircraft, can_refuel: bool, left: float, needed: float) -> float:
    """Return the kg with which a leg departs, if it arrived with `left`.

    An automatic load is to be what is `needed`, as far as the tanks allow.
    """
    if not can_refuel:
        return left
    if aircraft.auto_fuel:
        return max(min(needed, most_fuel(aircraft)), left)
    return max(aircraft.fuel_mass, left)


def mass_follows_fuel(mission: Mission) -> bool:
    """Return whether more fuel on board makes it heavier. A given take-off mass may not change."""
    aircraft = mission.aircraft
    return bool(aircraft.masses or (aircraft.takeoff_mass and not aircraft.auto_fuel))
