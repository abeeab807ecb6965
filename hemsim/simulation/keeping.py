"""The floors with which a plan keeps the worst case able to finish, settled over the trials.

The guard (planning/guard.py) would cut a plan's power at the last moment. A plan that sees the
floor coming does better, so the floor is put into its problem as one more line at each edge.

The guard judges a step by its hardest outcome, which is emptier, heavier and hotter than the
model's own by an amount that depends on the step's power. Each line is moved by that amount as the
trials have shown it, and by a little more. The guard then has nothing to change in a calm flight.
"""

from __future__ import annotations

import math

import numpy as np

from hemsim.model.arrays import Array
from hemsim.model.mission import Mission
from hemsim.planning.commitment import modes_of
from hemsim.planning.guard import Guard
from hemsim.simulation.constraints import energy_under_min_discharge
from hemsim.simulation.trajectory import Trajectory
from hemsim.stages.equations import Records
from hemsim.stages.floors import Floors
from hemsim.stages.states import States

# A step's allowance is this many times the most that a trial has shown, since the next will differ.
_PADDING = 1.03
# Each line is moved further by this share of a full battery, of the mass, and by these K.
_CLEAR_CHARGE, _CLEAR_MASS, _CLEAR_KELVIN = 1e-6, 1e-6, 1e-3
# The guard holds for an automatic load that grows by this share after it was drawn. It is first
# drawn once the load is within that share of its need.
_LOAD_MAY_GROW = 0.25
# The first trials keep no floor, and so draw more power than the last will. So an allowance may
# fall this many times, and only rises from then on. It is worth a trial to lower a line that holds
# the plan back by this share of a full battery, or by these K.
_MAY_FALL, _LOOSE_CHARGE, _LOOSE_KELVIN = 3, 5e-4, 0.02
# After so many trials that the guard would change, the lines stand and the guard has the last word.
_MOST_REDRAWS = 8


class Keeper:
    """The guard and the lines of one dispatch. Both are None until a trial has had its fuel."""

    def __init__(self) -> None:
        self.guard: Guard | None = None
        self.floors: Floors | None = None
        self._most_fuel = 0.0  # kg, the greatest load for which the guard holds
        self._allowances: Array | None = None  # in J, kg and K, for each step of the block
        self._draws = 0  # of the lines, with this guard
        self._draws_all = False  # whether its caps hold however much charge has been drawn
        self._known_safe: Trajectory | None = None  # the last flight that it would not change

    def renew(self, flight: Trajectory, fuel_needed: float, by_plan: bool, is_rule: bool) -> bool:
        """Draw the lines again at this trial. Return True if it can stand as it is.

        A trial that was not flown `by_plan` has been through the guard already.
        """
        mission, had_guard = flight.mission, self.guard is not None
        load, is_automatic = mission.aircraft.fuel_mass, mission.aircraft.auto_fuel
        # The caps allow for the charge that their trial drew, but a rule may draw all that it can.
        draws_all = is_rule and _caps_depend_on_charge(mission)
        if not had_guard or load > self._most_fuel or draws_all != self._draws_all:
            wanted = min(fuel_needed, mission.aircraft.fuel_capacity)
            more_fuel = _LOAD_MAY_GROW * wanted if is_automatic else 0.0
            if is_automatic and by_plan and wanted - load > more_fuel:
                return False
            states = States.of(flight.log)
            if draws_all:
                states.energy[1:] = 0.0
            self.guard, self._draws_all = Guard(mission, states, more_fuel), draws_all
            self._most_fuel, self._draws, had_guard = load + more_fuel, 0, False
        if had_guard and not by_plan:
            return True

        outlook, old = self._outlook(flight), self.floors
        self.floors = self._lines(flight, outlook)
        self._draws += 1
        if not by_plan:
            return False  # it was flown with another guard, or with none
        if not self._is_safe(flight, outlook):
            return self._draws > _MOST_REDRAWS
        self._known_safe = flight
        return old is None or not _was_held_back(old, self.floors, flight)

    def allows(self, flight: Trajectory) -> bool:
        """Return whether the guard would leave every command of this flight as it is."""
        return flight is self._known_safe or self._is_safe(flight, self._outlook(flight))

    def _outlook(self, flight: Trajectory) -> Records:
        assert self.guard
        return self.guard.outlook(flight.stages[: flight.mission.steps.block], flight.log)

    def _is_safe(self, flight: Trajectory, outlook: Records) -> bool:
        assert self.guard
        if not outlook["is_safe"].all():
            return False
        if not flight.mission.powertrain.stops:
            return True
        rules = modes_of(flight.mission)[0]
        counts = flight.running[: len(outlook)]
        return self.guard.safe_counts(0, (rules, rules.start), counts, flight.log) == len(counts)

    def _lines(self, flight: Trajectory, outlook: Records) -> Floors:
        """Return the floors at this trial's states, with the greatest allowances so far."""
        guard, mission = self.guard, flight.mission
        assert guard
        seen = np.array([outlook["emptier"], outlook["heavier"], outlook["hotter"]])
        if mission.powertrain.stops:
            seen[0] = np.maximum(seen[0], guard.emptier_after_stops(flight.running, flight.log))
        if self._allowances is not None and self._draws >= _MAY_FALL:
            seen = np.maximum(seen, self._allowances)
        self._allowances = seen
        emptier, heavier, hotter = _PADDING * seen

        states, ends = States.of(flight.log), slice(1, mission.steps.block + 1)
        clearance = _CLEAR_CHARGE * flight.stages["energy_max"].item(0)
        # No plan can keep more than minimum discharge does, and the guard asks for no more either.
        reachable = energy_under_min_discharge(flight)[ends] - clearance
        floors = Floors.none_around(states)
        floors.energy[ends] = np.minimum(outlook["floor"] + emptier + clearance, reachable)
        floors.slope[ends], floors.per_kelvin[ends] = outlook["slope"], outlook["per_kelvin"]
        lighter = guard.extra_mass + heavier + _CLEAR_MASS * states.mass[0]
        floors.mass_max[ends] = guard.floor.mass_max[ends] - lighter
        floors.temperature_max[ends] = outlook["temperature_max"] - hotter - _CLEAR_KELVIN
        return floors


def _caps_depend_on_charge(mission: Mission) -> bool:
    """Return whether the pack has a limit on temperature, and heats more when it is emptier."""
    battery = mission.powertrain.battery
    if battery is None or battery.thermal is None:
        return False
    return math.isfinite(battery.thermal.max) and not battery.is_constant


def _was_held_back(old: Floors, new: Floors, flight: Trajectory) -> bool:
    """Return whether a flight lay on an `old` line which the `new` ones show to be loose."""
    states, loose = new.around, _LOOSE_CHARGE * flight.stages["energy_max"].item(0)
    floor, cap = old.at(states), old.temperature_max
    by_charge = (states.energy < floor + loose) & (new.energy < floor - loose)
    by_heat = (states.temperature > cap - _LOOSE_KELVIN) & (
        new.temperature_max > cap + _LOOSE_KELVIN
    )
    return bool(by_charge.any() or by_heat.any())
