"""What a strategy is, and what it may know.

A strategy is a feedback law: from the measured `State`, and a `Forecast` of the undisturbed flight,
it gives the battery's power. `Strategy` is the little that a user's own must have. `Controller` is
the base class of the built-in ones, with a default for every other question that the loop asks.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, Protocol

from hemsim.model.arrays import Array
from hemsim.model.battery import ROOM_TEMPERATURE
from hemsim.model.mission import Mission

if TYPE_CHECKING:
    from hemsim.stages.floors import Floors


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
    floors: Floors | None = None  # not public
    # Measures the batteries' temperature in K at a state of the flight itself.
    battery_temperature: Callable[[State], float] = lambda state: ROOM_TEMPERATURE

    @property
    def failure_energy(self) -> Array:
        """The least that the failures need after each step, or 0 where none can happen."""
        return self.floors.highest[1 : self.steps + 1] if self.floors else 0 * self.durations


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


@dataclass(slots=True)
class SolverRecord:
    """The solves of one flight. Times are in s and leave out compiling; fuel is in kg."""

    settings_key: str
    scheduled: bool = False  # whether turbine stops were planned too
    # "global", "local" where the bound is a convex model's around the plan, or None for no bound.
    proof: str | None = "global"
    solves: int = 0
    iterations: int = 0
    first_solve_time: float = 0.0
    total_solve_time: float = 0.0
    max_gap: float = 0.0  # the widest duality gap
    unconverged: int = 0
    unplanned: int = 0  # solves that found no flyable plan
    predicted_fuel: float | None = None  # None if the first did not
    prices: list[float] = field(default_factory=list)  # the costate of energy, in kg/J


class Controller:
    """A strategy as the closed loop sees it."""

    name: str
    record: SolverRecord | None = None
    stops_turbines = False  # whether `turbines_running` is worth asking
    plans_mass = False  # whether it foresees its masses, and so can follow a floor that slopes

    def aircraft_for(self, mission: Mission) -> Mission:
        """The mission as this strategy flies it."""
        return mission

    def energy_price(self, mission: Mission) -> float:
        """The kg of fuel that a J from the battery costs, in the objective that it pursues."""
        return mission.accounting.energy_price(mission.powertrain)

    def charge_for_reserves(
        self, mission: Mission, takeoff_mass: float, floors: Floors | None
    ) -> float:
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


class UserController(Controller):
    """A user's strategy, whose other attributes are its own business."""

    def __init__(self, strategy: Strategy) -> None:
        self._strategy = strategy
        self._choose = getattr(strategy, "turbines_running", None)
        self.stops_turbines = callable(self._choose)

    @property
    def name(self) -> str:  # type: ignore[override]
        return self._strategy.name

    def start(self, forecast: Forecast) -> None:
        self._strategy.start(forecast)

    def battery_power(self, state: State) -> float:
        return self._strategy.battery_power(state)

    def turbines_running(self, state: State, choices: tuple[int, ...]) -> int:
        return self._choose(state, choices) if self._choose else choices[-1]
