"""The controller: a strategy, its model of the aircraft and its loading, behind one `step`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from hemsim.model.mission import Mission
from hemsim.simulation.dispatch import dispatch
from hemsim.simulation.loading import Loading
from hemsim.simulation.pilots import pilot_for
from hemsim.simulation.signals import Command, Measurement
from hemsim.strategies import REFERENCE, assign, known_name
from hemsim.strategies.protocol import Policy, Strategy

Settle = Callable[[Mission, Policy], Loading]


class Controller:
    """A supervisory controller for one aircraft, which knows only its model and its measurements.

    Making one settles its fuel load and the charge to keep, by trial flights of the model.
    `settle` stands in for those trials, where a caller may already know their answer.
    """

    def __init__(
        self, mission: Mission, strategy: str | Strategy | None = None, settle: Settle = dispatch
    ) -> None:
        self._settle = settle
        self.given = mission  # before the strategy has made it its own
        self.flies_reference = isinstance(strategy, str) and known_name(strategy) == REFERENCE
        self._model, self.policy = assign(mission, strategy)
        self._loading: Loading | None = None  # None until it is settled for the present model
        self.reset()

    @property
    def takeoff_mass(self) -> float:
        """The take-off mass in kg, with the fuel that this controller would load."""
        return self.pilot.loading.mission.aircraft.takeoff_mass

    @property
    def duration(self) -> float:
        """The length of the block in s."""
        return self._model.flight.duration

    def next_loading(self) -> Loading:
        """Return the loading with which its next flight takes off."""
        if self._loading is None:
            self._loading = self._settle(self._model, self.policy)
        return self._loading

    def reset(self) -> None:
        """Start a new flight."""
        self.pilot = pilot_for(self.policy, self.next_loading())

    def step(self, measurement: Measurement) -> Command:
        """Return the command for this measurement, which may be taken at any time."""
        return self.pilot.step(measurement)

    def update(self, mission: Mission) -> None:
        """Replace the model, the flight or both. The clock runs on, and the fuel stays on board."""
        model, flying = self.policy.aircraft_for(mission), self.pilot
        flying.catch_up()
        if flying.commands:
            on_board = flying.loading.mission.aircraft.fuel_mass
            loading = dispatch(_with_fuel_on_board(model, on_board), self.policy)
            self.pilot = pilot_for(self.policy, replace(loading, plan=None))
            self.pilot.take_over(flying)
            self._loading = None
        else:
            self._loading = dispatch(model, self.policy)
            self.reset()
        self.given, self._model = mission, model


def _with_fuel_on_board(mission: Mission, fuel: float) -> Mission:
    """Return the mission with the kg that it took off with, in place of an automatic load."""
    if not mission.aircraft.auto_fuel:
        return mission
    loaded = mission.aircraft.with_fuel(fuel)
    return mission.changed(aircraft=replace(loaded, auto_fuel=False))
