"""What a branch needs of a real cell at its start: a floor on charge, and a cap on temperature.

The branch is flown with the least battery power on every step. F(m, T) is the least energy from
which that keeps the floors and the limits on voltage and current, since a cell with more charge
sags less. It is the root of their worst excess, which the secant method finds. The slopes of F, and
the greatest mass and temperature, come from one more flight for each of the three states.

A flight that meets these needs can fly the branch. The converse is not proved: a branch might do
with a little less, by warming a cold pack on purpose or by not charging a hot one.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from hemsim.solver.least_energy import NEED, need_nothing
from hemsim.solver.rollout import PLAN, first_failure
from hemsim.stages.cells import ANY_PACK, ROUNDING, TEMPERATURE_SCALE, Pack
from hemsim.stages.compiling import helper, kernel
from hemsim.stages.equations import STAGE, Records, clip, floor_at
from hemsim.stages.least_discharge import CHARGING, cell_step

# The differences that give the slopes: shares of a full battery and of the mass, and kelvins.
_ENERGY_SPAN, _MASS_SPAN, _KELVIN_SPAN = 1e-5, 1e-6, 1e-3
# An excess this small is near enough to the root for one step along its slope to reach it.
_NEAR_ROOT = 1e-7
# The least fall in the worst excess from empty to full. Below it, more charge does not help.
_LEAST_SLOPE = 1e-3
_INDICES = np.empty(0, np.int64)


@kernel(ANY_PACK, np.empty(0, STAGE), _INDICES, _INDICES, np.empty((0, 3)), np.empty(0, NEED))
def cell_needs(
    pack: Pack,
    stages: Records,
    starts: NDArray[np.int64],
    stops: NDArray[np.int64],
    states: NDArray[np.float64],
    needs: Records,
) -> None:
    """Fill `needs[i]` for `stages[starts[i]:stops[i]]`, around the (m, E, T) of `states[i]`."""
    scratch, guess = np.empty(1, STAGE), math.inf
    for index in range(len(needs)):
        branch, need = stages[starts[index] : stops[index]], needs[index]
        mass, flown, temperature = states[index, 0], states[index, 1], states[index, 2]
        need_nothing(need)
        if not len(branch):
            continue
        full, more_mass = branch[0].energy_max, _MASS_SPAN * max(mass, 1.0)
        # A flight often lies on its floor, and the next branch needs about as much as the last.
        guess = guess if index else flown or guess
        energy, (charge, power, heat) = _least_energy(
            pack, branch, scratch, mass, guess, temperature
        )
        guess = energy
        emptier = _excesses(pack, branch, scratch, mass, energy - _ENERGY_SPAN * full, temperature)
        heavier = _excesses(pack, branch, scratch, mass + more_mass, energy, temperature)
        per_excess = full / max((emptier[0] - charge) / _ENERGY_SPAN, _LEAST_SLOPE)  # in J
        need.energy = max(energy + charge * per_excess, branch[0].energy_min)
        if need.energy > branch[0].energy_min:
            need.slope = (heavier[0] - charge) / more_mass * per_excess
        if heavier[1] > power:
            need.mass_max = max(mass - power * more_mass / (heavier[1] - power), 0.0)
        elif power > ROUNDING / 2:
            need.mass_max = 0.0

        if pack.heat_capacity < math.inf:
            warmer = temperature + _KELVIN_SPAN
            eased, _, hotter = _excesses(pack, branch, scratch, mass, energy, warmer)
            if need.energy > branch[0].energy_min:
                need.per_kelvin = (eased - charge) / _KELVIN_SPAN * per_excess
            if (
                heat > -math.inf and flown > energy + _ENERGY_SPAN * full
            ):  # a fuller battery runs cooler
                heat = _excesses(pack, branch, scratch, mass, flown, temperature)[2]
                hotter = _excesses(pack, branch, scratch, mass, flown, warmer)[2]
            rise = (hotter - heat) / _KELVIN_SPAN
            if 1e-3 / TEMPERATURE_SCALE < rise < math.inf:
                need.temperature_max = temperature - heat / rise
        need.flyable = max(power, heat) <= ROUNDING / 2 and need.energy <= full * (1 + ROUNDING / 2)


def can_fly(
    pack: Pack | None, stages: Records, mass: float, energy: float, temperature: float
) -> bool:
    """Whether minimum discharge keeps every limit from this state. A plain battery has no pack."""
    if pack is None:
        return first_failure()(stages, np.empty(len(stages), PLAN), mass, energy)[0] < 0
    return _worst_excess()(pack, stages, mass, energy, temperature) <= ROUNDING / 1000


@kernel(ANY_PACK, np.empty(0, STAGE), 0.0, 0.0, 0.0)
def _worst_excess(
    pack: Pack, stages: Records, mass: float, energy: float, temperature: float
) -> float:
    return max(_excesses(pack, stages, np.empty(1, STAGE), mass, energy, temperature))


@helper
def _least_energy(
    pack: Pack, stages: Records, scratch: Records, mass: float, guess: float, temperature: float
) -> tuple[float, tuple[float, float, float]]:
    """Return the J near F, held within the battery's window, and the excesses from there."""
    empty, full = stages[0].energy_min, stages[0].energy_max
    below, above = -math.inf, math.inf
    energy, before, missed = clip(guess, empty, full), math.nan, math.nan
    for _ in range(60):
        excesses = _excesses(pack, stages, scratch, mass, energy, temperature)
        miss = excesses[0]
        if abs(miss) <= _NEAR_ROOT or energy == (full if miss > 0 else empty):
            break
        below, above = (energy, above) if miss > 0 else (below, energy)
        if above - below <= 1e-13 * full:  # the excess jumps here, so take the side that flies
            return above, _excesses(pack, stages, scratch, mass, above, temperature)
        guess = energy - miss * (energy - before) / (miss - missed)
        if not below < guess < above:
            guess = energy + miss * full if math.isnan(before) else (below + above) / 2
        before, missed, energy = energy, miss, clip(guess, empty, full)
    return energy, excesses


@helper
def _excesses(
    pack: Pack, stages: Records, scratch: Records, mass: float, energy: float, temperature: float
) -> tuple[float, float, float]:
    """Fly minimum discharge on a battery that never runs out, and return its worst excesses.

    They are those that more charge would cure, those of the machines' power and the caps on mass,
    and that of temperature. Each is a share of its scale, and is below 0 within its limits.
    """
    charge, power, heat = -math.inf, -math.inf, -math.inf
    for index in range(len(stages)):
        scratch[0] = stages[index]
        stage = scratch[0]
        step = cell_step(pack, stage, mass, energy, temperature, CHARGING)
        mass, energy, temperature = step.mass, step.energy, step.temperature
        floor = max(floor_at(stage, mass), stage.energy_min)
        charge = max(
            charge, (floor - energy) / stage.energy_max, step.current / pack.max_current - 1
        )
        if pack.min_voltage > 0:
            charge = max(charge, 1 - step.voltage / pack.min_voltage)
        power = max(power, step.lacking, mass / stage.mass_max - 1)
        excess = (temperature - pack.max_temperature) / TEMPERATURE_SCALE
        if step.power > 0 or excess > ROUNDING:  # charging stops at the limit of its own accord
            heat = max(heat, excess)
    return charge, power, heat
