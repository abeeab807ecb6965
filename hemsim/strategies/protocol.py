"""What a strategy is, and what it may know.

A strategy is a feedback law: from the measured `State`, and a `Forecast` of the undisturbed flight,
it gives the battery's power. `Strategy` is the little that a user's own must have. `Policy` is the
base class of the built-in ones, with a default for every other question that a controller asks.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Protocol, TypeVar

from hemsim.errors import InputError, quoted
from hemsim.model.arrays import Array
from hemsim.model.battery import ROOM_TEMPERATURE
from hemsim.model.mission import Mission
from hemsim.strategies import own
from hemsim.strategies.names import NAMES

if TYPE_CHECKING:
    from hemsim.solver.dwell import Position, Rules
    from hemsim.solver.problem import Prices
    from hemsim.stages.floors import Floors
    from hemsim.stages.states import Start

Answer = TypeVar("Answer")


class State(NamedTuple):
    """What is measured at the start of a step. Powers (W) and energy (J) are per system."""

    step: int  # counted from 0
    time: float  # s
    mass: float  # kg, of the whole aircraft
    energy: float  # in the battery
    shaft_demand: float
    least_power: float  # the battery power with the turbine flat out
    idle_power: float  # the battery power that lets the turbine idle
    demand_factor: float  # this step's drive power over the forecast one


class Estimate(NamedTuple):
    """What a controller makes of one measurement, in the terms of its own model."""

    step: int
    state: Start
    elapsed: float = 0.0  # s of the step that have already been flown
    extra_demand: float = 0.0  # W of shaft power beyond the model's
    fan_power: float = 0.0  # W of the model's shaft power that the fans take
    demand_factor: float = 1.0  # the measured drive power over the model's
    commitment: tuple[Rules, Position] | None = None  # None as it is before take-off
    within_limits: bool = True  # False if the battery reads too empty or too hot


class _RehearsalTuple(NamedTuple):
    flyable: bool  # no power fell short, the cell's limits were kept, and so was the final energy
    fuel: float  # kg
    energy: Array  # J per system, after each step
    denied: float  # J that were asked for when the battery was empty


class Rehearsal(_RehearsalTuple):
    """An undisturbed trial flight of the block. It unpacks into the four values above."""

    discharged: float = 0.0  # J per system that left the battery, which is what wears it
    cell_margin: float = math.inf  # a real cell's least, as a share; 0 where a limit held it back


@dataclass(frozen=True, eq=False)
class Forecast:
    """What is known of the block before take-off. Energies are in J per system."""

    mission: Mission
    steps: int
    step_duration: float  # s, the mean of `durations`
    initial_energy: float
    final_energy: float  # the least that must be left at the end, for the reserves too
    durations: Array  # s, of each step
    # The same given the present mass, which matters only if a disturbance hides the final one.
    final_energy_at: Callable[[float], float]
    # Flies a rule like `battery_power`, as often as you like.
    rehearse: Callable[[Callable[[State], float]], Rehearsal]
    # Measures the batteries' temperature in K at a state of the flight itself.
    battery_temperature: Callable[[State], float] = lambda state: ROOM_TEMPERATURE
    # Whether this flight only settles the fuel load or the charge to keep, and is then thrown away.
    is_trial: bool = False
    # Gives the battery power nearest to this one that keeps the worst case able to finish, from the
    # state that was last measured. With no worst case it changes nothing.
    safe_power: Callable[[float], float] = lambda power: power
    # The rest are not public.
    worst_case_floors: Floors | None = None
    floors: Floors | None = None  # those and the branches', joined
    may_stop: bool = False  # whether the strategy is to choose how many turbines run
    expects_disturbance: bool = False
    prices: Prices | None = None  # in place of the strategy's own, where the load counts too
    final_mass: float = math.inf  # the most kg with which a plan may end the block
    fallback: Forecast | None = None  # with lower floors, for a solve that finds no plan

    @property
    def failure_energy(self) -> Array:
        """The least to keep after each step, or 0 where there is none.

        It is for the failures, and for any worst case or later legs of a day.
        """
        return self.floors.highest[1 : self.steps + 1] if self.floors else 0 * self.durations

    @property
    def worst_case_energy(self) -> Array:
        """The least that the worst case needs after each step, or 0 where the mission has none."""
        kept = self.worst_case_floors
        return kept.energy[1 : self.steps + 1].copy() if kept else 0 * self.durations

    @property
    def worst_case_temperature(self) -> Array:
        """The most K that the worst case allows after each step, which may be infinite."""
        kept = self.worst_case_floors
        if kept is None:
            return self.durations + math.inf
        return kept.temperature_max[1 : self.steps + 1].copy()


class Strategy(Protocol):
    """Any object with these members can be flown.

    Where the mission lets turbines stop, it may also have `turbines_running(state, choices)`,
    which returns one of those counts before each `battery_power`.
    """

    @property
    def name(self) -> str: ...

    def start(self, forecast: Forecast) -> None:
        """Called once before each flight, of which reserves or an automatic load take several."""

    def battery_power(self, state: State) -> float:
        """The chemical power in W to ask of each battery. The plant holds it within limits."""


class Policy:
    """A strategy as a controller sees it. It either follows a rule, or plans as mpc.py's do."""

    name: str
    stops_turbines = False  # whether `turbines_running` is worth asking
    plans_mass = False  # whether it foresees its masses, and so can follow a floor that slopes
    minimises_load = False  # whether its objective is the fuel on board
    is_guarded = True  # whether its commands are held to what the worst case allows
    foresees = False  # whether it is told the actual flight and its noise before take-off

    def aircraft_for(self, mission: Mission) -> Mission:
        """The mission as this strategy flies it."""
        return mission

    def energy_price(self, mission: Mission) -> float:
        """The kg of fuel that a J from the battery costs, in the objective that it pursues."""
        return mission.accounting.energy_price(mission.powertrain)

    def flies_its_plan(self, mission: Mission) -> bool:
        """Return whether an undisturbed flight is its first plan, from start to end."""
        return False

    def charge_for_reserves(self, mission: Mission, floors: Floors | None) -> float:
        """The J per system that it wants the block to leave, even if the reserves need less."""
        return 0.0

    def start(self, forecast: Forecast) -> None:
        pass

    def battery_power(self, state: State) -> float:
        raise NotImplementedError

    def turbines_running(self, state: State, choices: tuple[int, ...]) -> int:
        """One of the counts that the rules allow now. It is asked before `battery_power`."""
        return choices[-1]

    def warnings(self) -> list[str]:
        """What a reader should know of the flight just flown."""
        return []

    def notes(self) -> list[str]:
        """The same, for what is true of every flight with this strategy."""
        return []


class UserPolicy(Policy):
    """A user's strategy, whose other attributes are its own business.

    If it was `named` as module:Class, an exception in it becomes a message with its place. One that
    was given as an object raises its own exceptions, for the caller to catch.
    """

    is_guarded = False  # it is flown as it is written, and may ask `Forecast.safe_power`

    def __init__(self, strategy: Strategy, named: str | None = None) -> None:
        self._strategy, self._named = strategy, named
        self._choose = getattr(strategy, "turbines_running", None)
        self.stops_turbines = callable(self._choose)

    @property
    def name(self) -> str:  # type: ignore[override]
        name = getattr(self._strategy, "name", None)
        if self._named and (not isinstance(name, str) or name in ("", *NAMES)):
            return self._named  # so that it cannot pass for a built-in one
        return type(self._strategy).__name__ if name is None else name

    def start(self, forecast: Forecast) -> None:
        self._call(self._strategy.start, "in start", forecast)

    def battery_power(self, state: State) -> float:
        return self._call(self._strategy.battery_power, f"at step {state.step}", state)

    def turbines_running(self, state: State, choices: tuple[int, ...]) -> int:
        assert self._choose
        count: int = self._call(self._choose, f"at step {state.step}", state, choices)
        return count

    def _call(self, method: Callable[..., Answer], when: str, *arguments: object) -> Answer:
        try:
            return method(*arguments)
        except InputError:
            raise
        except Exception as error:
            if self._named is None:
                raise
            raise own.failure(f"the strategy {quoted(self._named)} failed {when}", error) from error
