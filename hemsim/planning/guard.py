"""The guard: a safety filter that keeps the worst case able to finish the flight.

A controller knows the state only when it measures it. Until the next measurement, the aircraft may
be any between the model and the worst case. So a battery power P is safe if the hardest outcome of
the step is still inside the set of worst_case.py:

    E − r·P·δ ≥ W_{k+1}(m⁺),     m⁺ ≤ M_{k+1},     T⁺ ≤ C_{k+1}.

E is the gauge's reading in J of the model's battery. A smaller pack falls r > 1 times as fast on
that gauge. In charging it also rises faster, so then r = 1. m⁺ is the mass after the least burn of
fuel, and T⁺ the temperature after the worst case's heat.

The guard lowers an unsafe power to the highest that is safe. If none is, it asks for minimum
discharge. Either way the real aircraft stays able to finish. In the first case it is above the
worst case's floor, which is above its own. In the second it does just what its own floor assumes.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hemsim.model.arrays import Array
from hemsim.model.mission import Mission
from hemsim.planning.commitment import modes_of
from hemsim.planning.problems import real_cell_of
from hemsim.planning.worst_case import (
    ANY_FLOOR,
    HEAVY,
    TRIAL,
    WorstCaseFloor,
    extra_mass,
    floor_and_slopes,
    hardest_of,
    on_the_gauge,
    temperature_cap,
    worst_case_floor,
)
from hemsim.solver.cells.needs import can_fly
from hemsim.solver.dwell import Position, Rules
from hemsim.stages.building import stages_of
from hemsim.stages.cells import (
    ANY_PACK,
    Pack,
    circuit,
    loss_factor,
    soc_at,
    temperature_after,
    warmth_factor,
)
from hemsim.stages.compiling import helper, inlined, kernel
from hemsim.stages.dynamics import LOG, least_powers, shaft_demands
from hemsim.stages.equations import (
    STAGE,
    Record,
    Records,
    clip,
    delivered,
    demand,
    fuel_flow,
    power_for,
    rounding,
    shaft_demand,
    share,
)
from hemsim.stages.states import Start, States, state_at

# The two batteries are compared at this many states of charge.
_COMPARED_AT = 101
# A search for the highest safe power halves its range this often, which leaves a billionth.
_HALVINGS = 30

# What the guard foresees of one step of a flight.
OUTLOOK = np.dtype(
    [
        ("floor", "f8"),  # W in J on the gauge, after the step
        ("slope", "f8"),  # J/kg
        ("per_kelvin", "f8"),  # J/K
        ("temperature_max", "f8"),  # K
        # By how much the hardest outcome is worse than the model's own: in J, kg and K.
        ("emptier", "f8"),
        ("heavier", "f8"),
        ("hotter", "f8"),
        ("is_safe", "?"),
    ],
    align=True,
)


class Doubt(NamedTuple):
    """How far the real aircraft may be from the model, as compiled code reads it."""

    falls: float  # r in discharge
    rises: float  # r in charging
    true_per_gauge: float  # the worst case's battery holds about this many J for each on the gauge
    gauge_offset: float  # J that the gauge shows of an empty battery
    turbine_shares: Array  # the worst case's most load over the model's, at each step


_ANY_DOUBT = Doubt(1.0, 1.0, 1.0, 0.0, np.empty(0))


class Guard:
    """The guard of one model, with its fuel on board. The arguments are `worst_case_floor`'s."""

    def __init__(self, model: Mission, trial: States, more_fuel: float = 0.0) -> None:
        self._model, self._aircraft = model, hardest_of(model)
        battery = self._aircraft.powertrain.battery
        assert battery
        self._true_floor = worst_case_floor(model, trial, more_fuel)
        self.floor = self._true_floor._replace(
            energies=on_the_gauge(model, self._true_floor.energies)
        )
        self._pack, self._doubt = Pack.of(battery), _doubt_of(model, self._aircraft)
        self.extra_mass = extra_mass(model)

    def power(self, stages: Records, step: int, state: Start, asked: float) -> float:
        """Return the safe battery power in W that is nearest to the one asked for.

        `stages[step]` has the measured demand, and is cut to what is left of the step.
        """
        return _safe_power()(self.floor, self._doubt, self._pack, stages, step, *state, asked)

    def outlook(self, stages: Records, log: Records, first_step: int = 0) -> Records:
        """Return the `OUTLOOK` of each of these stages, as the model flew them in this log."""
        outlook = np.empty(len(stages), OUTLOOK)
        knowledge = self.floor, self._doubt, self._pack
        _fill_outlook()(*knowledge, stages, log, first_step, self.extra_mass, outlook)
        return outlook

    def allows_count(
        self, step: int, state: Start, commitment: tuple[Rules, Position], count: float
    ) -> bool:
        """Return whether the worst case could fly on this many turbines, until all may run."""
        rules, position = commitment
        modes = _until_all_run(rules, step, position, rules.mode_of(count))
        if not modes:
            return True
        steps = step + np.arange(len(modes))
        stages, floor = modes_of(self._aircraft)[1][steps, modes], self._true_floor
        # The floor is taken at the present mass, since stopped turbines burn nothing.
        masses, energies = floor.masses[steps + 1], floor.energies[steps + 1].max(axis=2)
        span = np.maximum(masses[:, HEAVY] - masses[:, TRIAL], 1e-9)
        along = np.maximum(state.mass - masses[:, TRIAL], 0.0) / span
        stages["energy_floor"] = energies[:, TRIAL] + along * (
            energies[:, HEAVY] - energies[:, TRIAL]
        )
        stages["mass_max"] = floor.mass_max[steps + 1]
        stages["duration"][0] = rules.times[step + 1] - rules.times[step]

        pack = real_cell_of(self._aircraft)
        if pack:
            pack = pack._replace(max_temperature=float(floor.temperature_max[steps + 1].min()))
        return can_fly(pack, stages, state.mass, self._true_energy(state.energy), state.temperature)

    def safe_counts(
        self, first_step: int, commitment: tuple[Rules, Position], counts: Array, log: Records
    ) -> int:
        """Return how many of these steps' counts of turbines it allows, as flown in this log."""
        rules, position = commitment
        for index, count in enumerate(counts.tolist()):
            step, state = first_step + index, state_at(log, index)
            if not self.allows_count(step, state, (rules, position), count):
                return index
            position = rules.after(step, position, rules.mode_of(count))
        return len(counts)

    def emptier_after_stops(self, running: Array, log: Records) -> Array:
        """Return the J by which the worst case is emptier than this flight, after each step.

        It counts from the last moment at which every turbine could have been started. It is 0 on a
        step that stops none by choice.
        """
        rules, modes = modes_of(self._aircraft)
        steps = np.arange(len(modes))
        chosen = rules.counts.searchsorted(running[: len(steps)])
        stages = modes[steps, chosen]
        least = least_powers(stages, shaft_demands(stages, log["mass"][: len(steps)]))
        more = (self._doubt.falls * least - log["battery"][: len(steps)]) * stages["duration"]

        emptier, position = np.zeros(len(steps)), rules.start
        for step, mode in enumerate(chosen.tolist()):
            if rules.allowed[step, mode + 1 :].any():
                is_held = step < position.free
                emptier[step] = max(more[step], 0.0) + (emptier[step - 1] if is_held else 0.0)
            position = rules.after(step, position, mode)
        return emptier

    def after(self, state: Start, drawn: float) -> Start:
        """Return the state with the most that these J can take off the gauge."""
        return state._replace(energy=state.energy - self._doubt.falls * drawn)

    def _true_energy(self, reading: float) -> float:
        """Return the J in the worst case's battery when the gauge shows these."""
        worst, own = self._model.worst_case, self._model.powertrain.battery
        assert worst and worst.powertrain.battery and own
        soc = own.soc_at(reading) - worst.disturbance.soc_error
        return float(worst.powertrain.battery.energy_at(soc))


def _until_all_run(rules: Rules, step: int, position: Position, mode: int) -> list[int]:
    """Return the modes from this one on, for as long as the rules keep turbines from running."""
    modes: list[int] = []
    while rules.allowed[step, mode + 1 :].any():
        modes.append(mode)
        position, step = rules.after(step, position, mode), step + 1
        if step == len(rules.allowed):
            break
        mode = rules.choices(step, position)[-1]
    return modes


def _doubt_of(model: Mission, aircraft: Mission) -> Doubt:
    battery, own = aircraft.powertrain.battery, model.powertrain.battery
    assert battery and own
    true = battery.energy_at(np.linspace(*battery.soc_range, _COMPARED_AT))
    ratios = np.diff(on_the_gauge(model, true)) / np.diff(true)
    worst_loads, loads = stages_of(aircraft)["load_max"], stages_of(model)["load_max"]
    shares = np.divide(worst_loads, loads, out=np.ones(len(loads)), where=loads > 0)
    return Doubt(
        max(float(ratios.max()), 1.0),
        min(float(ratios.min()), 1.0),
        battery.capacity / own.capacity,
        float(on_the_gauge(model, np.zeros(1))[0]),
        np.minimum(shares, 1.0),
    )


class _Outcome(NamedTuple):
    """The hardest state in which a step can end."""

    mass: float  # kg, the heaviest
    energy: float  # J on the gauge, the least
    hottest: float  # K
    coldest: float  # K


@helper
def _hardest_outcome(
    doubt: Doubt,
    pack: Pack,
    stage: Record,
    step: int,
    state: tuple[float, float, float],
    power: float,
) -> _Outcome:
    """Return the outcome of this battery power in W, from a mass, an energy and a temperature."""
    mass, energy, temperature = state
    load = _demand_at(stage, mass) - delivered(stage, power)
    load = clip(load, stage.load_min, stage.load_max * doubt.turbine_shares[step])
    heaviest = mass - stage.mass_loss * fuel_flow(stage, load)
    emptiest = energy - (doubt.falls if power > 0 else doubt.rises) * power * stage.duration
    if pack.heat_capacity == math.inf:
        return _Outcome(heaviest, emptiest, temperature, temperature)

    factor, warmth = 0.0, warmth_factor(pack, temperature)
    for reading in energy, emptiest:
        soc = soc_at(pack, (reading - doubt.gauge_offset) * doubt.true_per_gauge)
        voltage, resistance = circuit(pack, soc, temperature, warmth)
        factor = max(factor, loss_factor(voltage, resistance, pack.cells))
    hottest = _temperature_after(pack, temperature, factor * power**2, stage.duration)
    return _Outcome(
        heaviest, emptiest, hottest, _temperature_after(pack, temperature, 0.0, stage.duration)
    )


@inlined
def _temperature_after(pack: Pack, temperature: float, loss: float, duration: float) -> float:
    return temperature_after(
        temperature, loss, duration, pack.heat_capacity, pack.conductance, pack.coolant
    )


@inlined
def _demand_at(stage: Record, mass: float) -> float:
    return demand(stage, shaft_demand(stage, mass)[0])[0]


@helper
def _is_short(floor: WorstCaseFloor, step: int, outcome: _Outcome) -> bool:
    """Return whether a step that ends so leaves too little charge, or too much mass."""
    needed, _, _ = floor_and_slopes(floor, step + 1, outcome.mass, outcome.coldest)
    return bool(outcome.energy < needed or outcome.mass > floor.mass_max[step + 1])


@helper
def _nearest_safe_power(
    floor: WorstCaseFloor,
    doubt: Doubt,
    pack: Pack,
    stage: Record,
    step: int,
    state: tuple[float, float, float],
    power: float,
) -> float:
    """Move a power toward minimum discharge until it is not short, and then to rest until cool."""
    needed = _demand_at(stage, state[0])
    least = power_for(stage, needed - stage.load_max)
    for for_heat in (False, True):
        safe = max(least, 0.0) if for_heat else least
        at_best = power <= safe + rounding(stage, needed) and (not for_heat or power >= 0)
        if at_best:
            continue
        unsafe, tried = power, power
        for halving in range(_HALVINGS):
            outcome = _hardest_outcome(doubt, pack, stage, step, state, tried)
            too_hot = outcome.hottest > temperature_cap(floor, step + 1, outcome.mass)
            if too_hot if for_heat else _is_short(floor, step, outcome):
                unsafe = tried
            else:
                safe = tried
                if halving == 0:
                    break
            tried = (safe + unsafe) / 2
        power = safe
    return power


@kernel(ANY_FLOOR, _ANY_DOUBT, ANY_PACK, np.empty(0, STAGE), 0, 0.0, 0.0, 0.0, 0.0)
def _safe_power(
    floor: WorstCaseFloor,
    doubt: Doubt,
    pack: Pack,
    stages: Records,
    step: int,
    mass: float,
    energy: float,
    temperature: float,
    asked: float,
) -> float:
    stage = stages[step]
    held, _ = share(stage, _demand_at(stage, mass), asked, energy)
    safe = _nearest_safe_power(floor, doubt, pack, stage, step, (mass, energy, temperature), held)
    return asked if safe == held else safe


@kernel(
    ANY_FLOOR,
    _ANY_DOUBT,
    ANY_PACK,
    np.empty(0, STAGE),
    np.empty(0, LOG),
    0,
    0.0,
    np.empty(0, OUTLOOK),
)
def _fill_outlook(
    floor: WorstCaseFloor,
    doubt: Doubt,
    pack: Pack,
    stages: Records,
    log: Records,
    first_step: int,
    extra: float,
    outlook: Records,
) -> None:
    """Fill the outlook. Its floor is that of an aircraft which is `extra` kg heavier."""
    for index in range(len(stages)):
        stage, row, following, step = stages[index], log[index], log[index + 1], first_step + index
        state, seen = (row.mass, row.energy, row.temperature), outlook[index]
        outcome = _hardest_outcome(doubt, pack, stage, step, state, row.battery)
        seen.floor, seen.slope, seen.per_kelvin = floor_and_slopes(
            floor, step + 1, outcome.mass + extra, outcome.coldest
        )
        seen.temperature_max = temperature_cap(floor, step + 1, outcome.mass + extra)
        seen.emptier = max(following.energy - outcome.energy, 0.0)
        seen.heavier = max(outcome.mass - following.mass, 0.0)
        seen.hotter = max(outcome.hottest - following.temperature, 0.0)
        safe = _nearest_safe_power(floor, doubt, pack, stage, step, state, row.battery)
        seen.is_safe = safe == row.battery
