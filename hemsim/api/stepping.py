"""The controller and the plant, for a loop that the user writes."""

from __future__ import annotations

import copy
import numbers
from dataclasses import replace
from typing import Self

from hemsim.api.flights import MissionLike, Result, loaded
from hemsim.errors import InputError
from hemsim.model.mission import Mission
from hemsim.simulation import controller, plant
from hemsim.simulation.loop import with_another_split
from hemsim.simulation.signals import Command, Measurement, shown
from hemsim.strategies import HINDSIGHT, REFERENCE, known_name
from hemsim.strategies.protocol import Strategy

_SEEDS = 2**32  # NumPy's generator takes those below this


class _CopiedWhole:
    """A copy is a flight of its own, which starts from where the original stands."""

    def __copy__(self) -> Self:
        return copy.deepcopy(self)


class Controller(_CopiedWhole):
    """A supervisory controller, which turns each `Measurement` into a `Command`.

    It flies a named strategy or an object of your own, and knows only its model of the aircraft
    and its measurements. The model is a mission, its file or its mapping.
    """

    def __init__(self, mission: MissionLike, strategy: str | Strategy | None = None) -> None:
        if isinstance(strategy, str) and known_name(strategy) == REFERENCE:
            raise InputError(
                "reference is another aircraft, and not a feedback law for this one; "
                "to control that aircraft, give its own mission"
            )
        if isinstance(strategy, str) and known_name(strategy) == HINDSIGHT:
            raise InputError(
                "hindsight is told the whole flight beforehand, and so is no feedback law; "
                "fly it with simulate or compare"
            )
        self._core = controller.Controller(loaded(mission, None), strategy)

    @property
    def takeoff_mass(self) -> float:
        """The take-off mass in kg, with the fuel that this controller would load."""
        return self._core.takeoff_mass

    @property
    def duration(self) -> float:
        """The length of the block in s."""
        return self._core.duration

    def step(self, measurement: Measurement) -> Command:
        """Return the command for this measurement. Call it at any time, and at any rate."""
        return self._core.step(measurement)

    def reset(self) -> None:
        """Start a new flight, with the latest model."""
        self._core.reset()

    def update(self, mission: MissionLike) -> None:
        """Replace the model, the flight or both. The clock runs on, and the fuel stays on board."""
        self._core.update(loaded(mission, None))


class Plant(_CopiedWhole):
    """The aircraft of a mission, which flies one step of its block at a time.

    An automatic fuel load is that of `controller`, or else that of the default strategy.
    """

    def __init__(self, mission: MissionLike, controller: Controller | None = None) -> None:
        if controller is not None and not isinstance(controller, Controller):
            raise InputError(f"expected a hemsim.Controller or None, and got {shown(controller)}")
        self._given = loaded(mission, None)
        self._core = plant.Plant(self._given, controller._core if controller else None)
        self._seed: int | None = None

    @property
    def done(self) -> bool:
        """Whether the whole block has been flown."""
        return self._core.done

    def reset(self, seed: int | None = None) -> Measurement:
        """Go back to the start of the block, and return the first measurement.

        `seed` draws the disturbance's noise, in place of the mission's own seed.
        """
        if seed is not None and not (isinstance(seed, numbers.Integral) and 0 <= seed < _SEEDS):
            raise InputError(
                f"seed: expected a whole number from 0 to {_SEEDS - 1}, and got {shown(seed)}"
            )
        self._seed = None if seed is None else int(seed)
        return self._core.reset(self._seed)

    def step(self, command: Command | float) -> Measurement:
        """Fly one step with a command, or with a bare battery power in W, and measure again."""
        return self._core.step(command)

    def result(self) -> Result:
        """Fly the reserves, check the failures, and return what `simulate` does."""
        flown, given = self._core.result(), self._given
        if self._seed is not None and flown.mission.disturbance.demand_noise:
            given = _with_seed(given, self._seed)
        return Result._around(with_another_split(flown, given), given)


def _with_seed(mission: Mission, seed: int) -> Mission:
    """Return the mission whose plant draws its noise from this seed, in its saved inputs too."""
    if mission.cache.document:
        return loaded(mission, {f"{'actual.' if mission.actual else ''}disturbance.seed": seed})
    if mission.actual:
        return mission.twin(actual=_with_seed(mission.actual, seed))
    return mission.with_disturbance(replace(mission.disturbance, seed=seed))
