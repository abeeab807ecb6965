"""The strategies that follow a rule, which are the baselines that MPC is measured against.

    cdcs           charge depleting, charge sustaining: the battery gives all it can, then rests
    peak-shaving   the turbine works up to a threshold, and the battery takes the rest
    ecms           each step minimises fuel flow + equivalence factor · battery power
    conventional   the turbine alone

A weak baseline would flatter the optimum. So each rule keeps the charge that the end of the flight
needs, and one with a setting is given the best that rehearsals of this very flight can find.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from hemsim.errors import InputError
from hemsim.model.mission import Mission
from hemsim.planning.commitment import modes_of
from hemsim.solver.cells.needs import can_fly
from hemsim.stages.building import drawn_later, stages_of
from hemsim.stages.cells import ROUNDING, pack_of
from hemsim.stages.compiling import kernel
from hemsim.stages.dynamics import least_powers, shaft_demands
from hemsim.stages.equations import (
    GAINS,
    STAGE,
    Records,
    clip,
    demand,
    invert,
    power_for,
    power_value,
)
from hemsim.strategies.protocol import Forecast, Policy, Rehearsal, State
from hemsim.wording import format_amount


class TerminalConstraint:
    """The charge that a rule keeps back, and the most power that this leaves it.

    After step i it keeps  E_i = E_final + Σ_{j>i} forced_j · δ_j  in J. A draw is forced where a
    parallel motor has a standing loss, and where a segment pins the turbines off.

    It also keeps each failure's floor, and whatever the turbines cannot give on the way there:
    K_i = max(floor_i, K_{i+1} + least_{i+1} · δ_{i+1}).  Below that it charges, if it can.
    """

    def __init__(self, forecast: Forecast) -> None:
        stages = stages_of(forecast.mission)[: forecast.steps]
        self._final_energy_at = forecast.final_energy_at
        self._durations: list[float] = forecast.durations.tolist()
        self._stopped: list[bool] = (stages["load_max"] == 0).tolist()
        handover = forecast.mission.handover
        self._is_one_of_several = bool(handover and handover.binds_whole_block)
        self.for_failures = _kept_for_failures(forecast, stages)
        forced = np.maximum(stages["power_min"], 0.0)
        self.above_final: list[float] = drawn_later(stages, forced).tolist()
        if any(self._stopped):
            # Keeping nothing for the stopped steps, this flight is as heavy as a rule's can be.
            def note_draw(state: State) -> float:
                if self._stopped[state.step]:
                    forced[state.step] = max(state.least_power, 0.0)
                return self.most_power(state)

            forecast.rehearse(note_draw)
            self.above_final = drawn_later(stages, forced).tolist()

    def most_power(self, state: State) -> float:
        """(E − E_i) / δ in W. With the turbines off, there is no choice."""
        step = state.step
        if self._stopped[step]:
            return math.inf
        kept = self._final_energy_at(state.mass) + self.above_final[step]
        most = float((state.energy - kept) / self._durations[step])
        if self.for_failures:
            most = min(most, self.most_for_failures(state))
        # A leg of a day may have departed with too little, unless it charges again in the air.
        return max(most, state.least_power) if self._is_one_of_several else most

    def most_for_failures(self, state: State) -> float:
        """No power is ever left unmet for their sake."""
        if not self.for_failures:
            return math.inf
        spare = state.energy - self.for_failures[state.step]
        return max(spare / self._durations[state.step], state.least_power)


def _kept_for_failures(forecast: Forecast, stages: Records) -> list[float]:
    """K in J after each step, which is −∞ after the last failure. With none it is empty."""
    if forecast.floors is None:
        return []
    masses, full = forecast.floors.around.mass[: len(stages)], stages["energy_max"].item(0)
    least = least_powers(stages, shaft_demands(stages, masses))
    draws = np.maximum(least, 0.0) * stages["duration"]
    kept, later = [], -math.inf
    for floor, draw in zip(
        forecast.failure_energy[::-1].tolist(), draws[::-1].tolist(), strict=True
    ):
        kept.append(min(max(floor or -math.inf, later), full))
        later = kept[-1] + draw
    return kept[::-1]


class Cdcs(Policy):
    """The paper's baseline. It stops the turbines, where it may, while the battery lasts.

    Where a real cell would then fail, as in a landing that sags, it stops depleting at
    the least charge that a rehearsal shows to be enough.
    """

    name = "cdcs"
    stops_turbines = True

    def start(self, forecast: Forecast) -> None:
        self._forecast, self._terminal = forecast, TerminalConstraint(forecast)
        self._stopped, self._pack = False, pack_of(forecast.mission.powertrain.battery)
        self._durations: list[float] = forecast.durations.tolist()
        self._sustained = 0.0  # J
        if self._pack and forecast.mission.powertrain.hybrid:
            full = self._pack.capacity

            def too_low(sustained: float) -> bool:
                self._sustained = sustained
                return sustained < full and not forecast.rehearse(self.battery_power).flyable

            enough = _bisect(too_low, full)[-1]
            self._sustained = enough if enough < full else 0.0

    def turbines_running(self, state: State, choices: tuple[int, ...]) -> int:
        self._stopped = choices[0] == 0 and (len(choices) == 1 or self._battery_carries(state))
        return 0 if self._stopped else choices[-1]

    def battery_power(self, state: State) -> float:
        if self._stopped:
            return math.inf
        most = self._terminal.most_power(state)
        if not self._sustained:
            return most
        spare = (state.energy - self._sustained) / self._durations[state.step]
        return min(most, max(spare, state.least_power))

    def _battery_carries(self, state: State) -> bool:
        """Whether it can fly alone for as long as a stop has to last, and keep what it must."""
        rules, modes = modes_of(self._forecast.mission)
        ahead = slice(state.step, state.step + 1 if self._stopped else rules.free_after[state.step])
        stages = modes[ahead, 0].copy()
        for gain in GAINS:
            stages[gain][0] *= state.demand_factor
        final = self._forecast.final_energy_at(state.mass)
        stages["energy_floor"] = final + np.array(self._terminal.above_final[ahead])
        if kept := self._terminal.for_failures:
            stages["energy_floor"] = np.maximum(stages["energy_floor"], kept[ahead])
        stages["energy_floor"] = np.maximum(stages["energy_floor"], self._sustained)
        temperature = self._forecast.battery_temperature(state)
        return can_fly(self._pack, stages, state.mass, state.energy, temperature)


class TunedRule(Policy):
    """A rule with one setting, which by default is the one that just uses the battery up.

    Subclasses give the rule, which must draw less on the battery as its setting rises. The setting
    is then found by bisection over rehearsals, which is the shooting method.
    """

    def _wanted(self, setting: float, state: State) -> float:
        raise NotImplementedError

    def battery_power(self, state: State) -> float:
        wanted = min(self._wanted(self._setting, state), self._terminal.most_power(state))
        return max(wanted, state.least_power)

    def _unconstrained(self, setting: float, state: State) -> float:
        """With no thought for the end of the flight."""
        wanted = min(self._wanted(setting, state), self._terminal.most_for_failures(state))
        return max(wanted, state.least_power)

    def _tune(self, forecast: Forecast, given: float | None, typical: float) -> None:
        mission, terminal = forecast.mission, TerminalConstraint(forecast)
        worth = self.energy_price(mission) * mission.powertrain.count
        wear = mission.accounting.wear_price(mission.powertrain) * mission.powertrain.count
        self._terminal, usual = terminal, terminal.above_final
        if not mission.powertrain.hybrid:
            given = typical  # nothing is left to choose
        trials = []
        for setting in [given] if given is not None else self._candidates(forecast, typical):
            # The rule may dip below the landing reserve only where it would charge again.
            free = forecast.rehearse(partial(self._unconstrained, setting))
            dips = free.energy - forecast.final_energy
            kept = np.minimum(usual, np.where(dips < 0, dips, np.inf)).tolist()
            self._setting, terminal.above_final = setting, kept if dips[-1] >= 0 else usual
            flown = forecast.rehearse(self.battery_power)
            cost = flown.fuel - worth * flown.energy[-1] + wear * flown.discharged
            trials.append((not flown.flyable, cost, setting, terminal.above_final))
        _, _, self._setting, terminal.above_final = min(trials)

    def _candidates(self, forecast: Forecast, typical: float) -> list[float]:
        """The settings that just empty the battery or meet a cell's limit, early or at last."""
        final = forecast.final_energy

        def trial(setting: float) -> Rehearsal:
            return forecast.rehearse(partial(self._unconstrained, setting))

        def runs_short(setting: float, cell_margin: float = -ROUNDING / 2) -> bool:
            flown = trial(setting)
            return flown.denied > 0 or flown.energy[-1] < final or flown.cell_margin < cell_margin

        settings = _bisect(runs_short, typical)
        first = trial(settings[0])
        if first.cell_margin < ROUNDING:  # or at which the plant need never hold the cell back
            settings += _bisect(partial(runs_short, cell_margin=ROUNDING), typical)
        if first.energy[-1] > final:
            settings += _bisect(lambda setting: trial(setting).energy[-1] <= final, typical)
        if kept := self._terminal.for_failures:  # or that just reach a failure's floor unaided

            def dips(setting: float) -> bool:
                def rule(state: State) -> float:
                    return max(self._wanted(setting, state), state.least_power)

                flown = forecast.rehearse(rule)  # a floor may be the bottom of the battery
                return flown.denied > 0 or bool((flown.energy < kept).any())

            settings += _bisect(dips, typical)
        return settings


def _bisect(too_low: Callable[[float], bool], typical: float) -> list[float]:
    """Both sides of the boundary: a lossless battery jumps across it from all to nothing."""
    if not too_low(0.0):
        return [0.0]
    low, high = 0.0, typical
    while too_low(high):
        if high > 1e6 * typical:
            return [high]
        low, high = high, 8 * high
    while high - low > 1e-8 * max(high, typical):
        middle = (low + high) / 2
        low, high = (middle, high) if too_low(middle) else (low, middle)
    return [low, high]


class PeakShaving(TunedRule):
    """The setting is the turbine's threshold in W.

    Below it the battery rests, unless it has to charge for the landing.
    """

    name = "peak-shaving"

    def start(self, forecast: Forecast) -> None:
        mission, turbine = forecast.mission, forecast.mission.powertrain.turbine
        self._stages = stages_of(mission)
        rating = turbine.power_range[1] if turbine else 0.0
        self._tune(forecast, mission.rules.peak_shaving_threshold, rating)

    def _wanted(self, setting: float, state: State) -> float:
        power = _above_threshold()(self._stages, state.step, state.shaft_demand, setting)
        return max(power, 0.0)


@kernel(np.empty(0, STAGE), 0, 0.0, 0.0)
def _above_threshold(stages: Records, index: int, shaft: float, threshold: float) -> float:
    """P = B⁻¹(D − load) in W, at the load that the turbine gives at its threshold."""
    stage = stages[index]
    load = clip(invert(stage.generator, threshold), stage.load_min, stage.load_max)
    return power_for(stage, demand(stage, shaft)[0] - load)


class Ecms(TunedRule):
    """The equivalent consumption minimisation strategy.

    The setting is the equivalence factor s in kg/J. Each step minimises  Φ(D − B(P)) + s·P.  That
    is Pontryagin's Hamiltonian with a constant costate of energy and none of mass, so it is
    optimal where the mass hardly matters and the battery meets its limits only at the end.
    Where the objective prices wear, that is added to s for a discharge.
    """

    name = "ecms"

    def start(self, forecast: Forecast) -> None:
        mission = forecast.mission
        self._stages = stages_of(mission)
        given = mission.rules.ecms_price
        # Battery energy is worth no less than the objective says that it costs.
        self._least = 0.0 if given is not None else self.energy_price(mission)
        self._tune(forecast, given, float(self._stages["fuel"]["linear"][0]))

    def _wanted(self, setting: float, state: State) -> float:
        limits = state.least_power, state.idle_power
        factor = max(setting, self._least)
        return _minimise_hamiltonian()(
            self._stages, state.step, state.shaft_demand, *limits, factor
        )


@kernel(np.empty(0, STAGE), 0, 0.0, 0.0, 0.0, 0.0)
def _minimise_hamiltonian(
    stages: Records, index: int, shaft: float, low: float, high: float, factor: float
) -> float:
    """The P in [low, high] W at which Φ′·B′ = s, by bisection. The left side falls with P."""
    stage = stages[index]
    needed, _ = demand(stage, shaft)
    wear = stage.battery_cost.wear
    if wear > 0 and high > 0:  # a kink at P = 0: which side is it on?
        if low >= 0 or power_value(stage, needed, 0.0)[0] > factor:
            low, factor = max(low, 0.0), factor + wear
        else:
            high = 0.0
    if power_value(stage, needed, high)[0] >= factor:
        return high
    for _ in range(45):
        middle = (low + high) / 2
        if power_value(stage, needed, middle)[0] > factor:
            low = middle
        else:
            high = middle
    return low


class Conventional(Policy):
    """The turbine alone, with no electrical parts and so none of their losses."""

    name = "conventional"

    def aircraft_for(self, mission: Mission) -> Mission:
        train = mission.powertrain
        if train.turbine is None:
            raise InputError(
                f"{mission.name} has no turbine for the strategy conventional to fly on; "
                "to compare it with a conventional aircraft, give that as reference"
            )
        self._carried = "batteries" if train.battery else "electric machines" if train.motor else ""
        return mission.turbine_only()

    def start(self, forecast: Forecast) -> None:
        self._aircraft = forecast.mission.aircraft

    def battery_power(self, state: State) -> float:
        return 0.0

    def notes(self) -> list[str]:
        if not self._carried or not self._aircraft.takeoff_mass:
            return []
        mass = dict(self._aircraft.masses).get(self._carried)
        amount = f" ({format_amount(mass, 'kg')})" if mass else ""
        return [
            f"conventional still carries the mass of the {self._carried}{amount}, "
            "so a saving against it is too high. "
            "Give the aircraft to be replaced as reference."
        ]
