"""The controller: a strategy, its model of the aircraft and its loading, behind one `step`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from hemsim.errors import InputError
from hemsim.model.mission import Mission
from hemsim.model.variants import Clearance, as_flown, foreseen, model_of, with_fuel_on_board
from hemsim.simulation.constraints import most_fuel
from hemsim.simulation.dispatch import dispatch, dispatch_in_flight, with_contingency_checked
from hemsim.simulation.loading import Loading
from hemsim.simulation.pilots import pilot_for
from hemsim.simulation.signals import Command, Measurement
from hemsim.strategies import assign, is_reference
from hemsim.strategies.mpc import Admm
from hemsim.strategies.protocol import Policy, Strategy

Settle = Callable[[Mission, Policy], Loading]


def refuse_a_day(mission: Mission) -> None:
    """Raise `InputError` if the mission is a day, since a closed loop is one flight."""
    if mission.day:
        raise InputError(
            f"{mission.name} is a day of legs, and a Controller and a Plant fly one leg; "
            "fly the day with simulate, or give them the mission without its day"
        )


class Controller:
    """A supervisory controller for one aircraft, which knows only its model and its measurements.

    Making one settles its fuel load and the charge to keep, by trial flights of the model.
    `settle` stands in for those trials, where a caller may already know their answer.
    """

    def __init__(
        self, mission: Mission, strategy: str | Strategy | None = None, settle: Settle = dispatch
    ) -> None:
        refuse_a_day(mission)
        self._settle = settle
        self.given = mission  # before the strategy has made it its own
        self.flies_reference = is_reference(strategy)
        self._whole, self.policy = assign(mission, strategy)  # with its `actual`
        self._loading: Loading | None = None  # None until it is settled for the present model
        self._clearance: Clearance | None = None  # the latest news of the present flight
        self.reset()

    @property
    def takeoff_mass(self) -> float:
        """The take-off mass in kg, with the fuel that this controller would load."""
        return self.pilot.loading.mission.aircraft.takeoff_mass

    @property
    def duration(self) -> float:
        """The length of the block in s."""
        return self.pilot.loading.mission.flight.duration

    def next_loading(self) -> Loading:
        """Return the loading with which its next flight takes off."""
        if self._loading is None:
            foresees = self.policy.foresees
            self._loading = self._in_hindsight() if foresees else self._dispatch(self.policy)
        return self._loading

    def _dispatch(self, policy: Policy) -> Loading:
        loading = self._settle(model_of(self._whole), policy)
        return with_contingency_checked(loading, policy) if self._whole.actual else loading

    def _in_hindsight(self) -> Loading:
        """Return the loading for the actual flight and all its noise, with the fuel of `admm`."""
        mission, untold = self._whole, self._dispatch(Admm())
        if mission.has_nothing_to_foresee:
            return untold
        fuel = min(untold.mission.aircraft.fuel_mass, most_fuel(as_flown(mission).aircraft))
        told = dispatch(foreseen(mission, fuel), self.policy)
        return replace(told, has_contingency=untold.has_contingency)

    def reset(self) -> None:
        """Start a new flight."""
        self.pilot = pilot_for(self.policy, self.next_loading())
        self._model, self._clearance = model_of(self._whole), None

    def step(self, measurement: Measurement) -> Command:
        """Return the command for this measurement, which may be taken at any time."""
        clearance = getattr(measurement, "clearance", None)
        if clearance is not self._clearance and isinstance(clearance, Clearance):
            self._clearance = clearance
            self._carry_on_with(clearance.applied_to(self._model), bool(clearance.time))
        return self.pilot.step(measurement)

    def update(self, mission: Mission) -> None:
        """Replace the model, the flight or both. The clock runs on, and the fuel stays on board."""
        refuse_a_day(mission)
        whole = self.policy.aircraft_for(mission)
        self.pilot.catch_up()
        if self.pilot.commands:
            is_new_flight = whole.flight.duration != self._model.flight.duration
            self._carry_on_with(model_of(whole), is_new_flight)
            self.given, self._whole, self._loading = mission, whole, None
        else:
            self._loading = dispatch(model_of(whole), self.policy)
            self.given, self._whole = mission, whole
            self.reset()

    def _carry_on_with(self, model: Mission, is_new_flight: bool) -> None:
        """Hand the present flight to a pilot with this model, and with the fuel that was loaded."""
        flying = self.pilot
        loaded = with_fuel_on_board(model, flying.loading.mission.aircraft.fuel_mass)
        self.pilot = pilot_for(self.policy, dispatch_in_flight(loaded, self.policy, is_new_flight))
        self.pilot.take_over(flying)
        self._model = model
