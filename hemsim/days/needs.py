"""What each leg must leave for the rest of the day, and the day that asks least of its battery.

The day of minimum discharge flies every leg with its turbines flat out, and charges as fast as it
can at every stop. No strategy is anywhere with more charge, so it shows what can be done at all.

The needs come from one backward pass. A leg needs some charge at departure, given what it must
leave at its arrival. The turnaround before it supplies a part of that, and the rest is what the leg
before must leave. A pack's temperature is carried back in the same way, as a cap.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hemsim.days.fuel import Use, legs_on_one_load, load_for, on_board
from hemsim.days.ground import Ground
from hemsim.days.legs import departing, handing_over, loaded_with
from hemsim.model.day import Day
from hemsim.model.mission import Handover, Mission
from hemsim.model.variants import as_flown
from hemsim.planning.departure import DepartureNeed, departure_need
from hemsim.planning.fuel_needs import most_burnt
from hemsim.planning.problems import take_off_state
from hemsim.planning.worst_case import hardest_of, on_the_gauge
from hemsim.simulation.run import Run
from hemsim.simulation.trajectory import Trajectory
from hemsim.stages.states import state_at

# A kg of fuel takes some 0.05 kg to carry, so after these passes a load is within 0.01% of its
# need.
_LOAD_PASSES = 3
# An automatic load for a worst case is padded, and this many times its bare need covers that.
_FOR_WORST_CASE = 1.05
# The needs are for this share more fuel, since a strategy's own trials load a little to spare.
_LOAD_PADDING = 0.005


def least_discharge_day(legs: Sequence[Mission], day: Day) -> list[Trajectory]:
    """Return each leg's flight under minimum discharge, with the fuel that this needs.

    Each is charged for as fast as the pack's own limits allow.
    """
    flights: list[Trajectory] = []
    left, refuels = 0.0, day.refuels
    while len(flights) < len(legs):
        group = legs_on_one_load(refuels, len(flights))
        aircraft, needed = legs[group[0]].aircraft, 0.0
        for _ in range(_LOAD_PASSES if aircraft.auto_fuel else 1):
            del flights[group[0] :]
            fuel = on_board(aircraft, True, left, needed)
            for index in group:
                leg = loaded_with(legs[index], fuel)
                if index and leg.powertrain.battery:
                    leg = _after_charging(leg, flights[-1], Ground(leg, day.turnarounds[index - 1]))
                flights.append(_least_discharge_flight(leg))
                fuel = max(fuel - flights[-1].block_fuel, 0.0)
            needed, _ = load_for([_use_of(flights[index]) for index in group])
        left = fuel
    return flights


def _after_charging(leg: Mission, before: Trajectory, ground: Ground) -> Mission:
    arrival = state_at(before.log, before.mission.steps.block)
    _, energy, temperature = state_at(ground.fly(arrival), -1)
    return departing(leg, float(ground.battery.soc_at(energy)), temperature)


def _least_discharge_flight(leg: Mission) -> Trajectory:
    run = Run(leg)
    run.cover(len(run.stages))
    return Trajectory(leg, run.stages, run.log, run.running, 0.0, has_endless_fuel=True)


def _use_of(flight: Trajectory) -> Use:
    mission, masses = flight.mission, flight.log["mass"]
    in_failures = [most_burnt(mission, each, masses) for each in mission.failures]
    return Use(flight.block_fuel, max([flight.fuel_needed, *in_failures]))


class LegNeeds(NamedTuple):
    """What the rest of the day asks of one leg. Energies are as the model's gauge reads them."""

    departure: DepartureNeed  # of the model, or of its worst case where that asks for more
    handover: Handover
    worst_handover: Handover | None  # in J of the worst case's own battery
    best: Trajectory  # its flight in the day of minimum discharge

    def shown_on(self, flown: Mission) -> DepartureNeed:
        """Return the need in J of another aircraft's battery, at the same state of charge."""
        ours, theirs = self.best.mission.powertrain.battery, flown.powertrain.battery
        assert ours and theirs
        energy = float(theirs.energy_at(ours.soc_at(self.departure.energy)))
        return self.departure._replace(energy=energy)


def needs_of_day(models: Sequence[Mission], day: Day, in_full: bool = False) -> list[LegNeeds]:
    """Return the needs of each of these legs, which have a battery.

    No leg is asked to leave more than it can, unless `in_full`. That is for telling a user what a
    day lacks, and then a leg is not flyable if a later one is not.
    """
    best = least_discharge_day(models, day)
    loads = [each.mission.aircraft.fuel_mass for each in best]
    if models[0].worst_case:
        worst = least_discharge_day([as_flown(_worst_of(each)) for each in models], day)
        loads = np.maximum(loads, [each.mission.aircraft.fuel_mass for each in worst]).tolist()
        if models[0].aircraft.auto_fuel:
            loads = [_FOR_WORST_CASE * each for each in loads]

    needs: list[LegNeeds] = []
    handover, worst_handover = Handover(), None
    for index in reversed(range(len(models))):
        load = loads[index] * (1 + _LOAD_PADDING if models[index].aircraft.auto_fuel else 1)
        leg = handing_over(loaded_with(models[index], load), handover, worst_handover)
        own = departure_need(leg, _coldest(leg))
        worst_need = departure_need(hardest_of(leg), _coldest(leg)) if leg.worst_case else None
        both = _greater(leg, own, worst_need) if worst_need else own
        if in_full and needs and not needs[-1].departure.is_flyable:
            both = both._replace(is_flyable=False)
        needs.append(LegNeeds(both, handover, worst_handover, best[index]))
        if index:
            ground = Ground(leg, day.turnarounds[index - 1])
            on_arrival = ground.least_arrival(*own[:2])
            if in_full:
                handover = Handover(*on_arrival)
            else:
                handover = _within_reach(on_arrival, best[index - 1])
            if worst_need:
                worst_ground = Ground(hardest_of(leg), day.turnarounds[index - 1])
                worst_handover = _for_worst_case(leg, (ground, worst_ground), both, worst_need)
    return needs[::-1]


def _worst_of(model: Mission) -> Mission:
    assert model.worst_case
    return model.worst_case


def _coldest(leg: Mission) -> float:
    """Return the K below which no leg departs. A cold cell needs the most charge."""
    battery = leg.powertrain.battery
    heat = battery.thermal if battery else None
    return min(heat.initial, heat.coolant) if heat else take_off_state(leg).temperature


def _greater(model: Mission, own: DepartureNeed, worst: DepartureNeed) -> DepartureNeed:
    """Return the harder of the model's need and its worst case's, as the gauge reads them."""
    reading = float(on_the_gauge(model, np.array([worst.energy]))[0])
    return DepartureNeed(
        max(own.energy, reading),
        min(own.temperature_max, worst.temperature_max),
        own.is_flyable and worst.is_flyable,
    )


def _within_reach(needed: tuple[float, float], best: Trajectory) -> Handover:
    """Return a need on arrival as a handover, which asks for no more charge than the leg can keep.

    The needs are for the heaviest loads and the hottest arrival, so they can be a little too high.
    If the day cannot be flown at all, the leg keeps all that it can, and a later one says why.
    """
    energy, temperature = needed
    clearance = 1e-6 * best.stages["energy_max"].item(0)
    is_needed = energy > best.stages["energy_min"].item(0)
    return Handover(min(energy, best.block_end[1] - clearance) if is_needed else 0.0, temperature)


def _for_worst_case(
    model: Mission, grounds: tuple[Ground, Ground], reading: DepartureNeed, true: DepartureNeed
) -> Handover:
    """Return what the worst case must leave, in its own J, before a departure with this need.

    A charger raises the gauge of a smaller pack the faster. So the model's pack, which the aircraft
    may well have, must reach the same `reading` too.
    """
    ground, worst_ground = grounds
    energy, cap = worst_ground.least_arrival(*true[:2])
    on_arrival, _ = ground.least_arrival(*reading[:2])
    error = _worst_of(model).disturbance.soc_error
    by_model = worst_ground.battery.energy_at(ground.battery.soc_at(on_arrival) - error)
    return Handover(max(energy, float(by_model)), cap)
