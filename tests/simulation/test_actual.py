"""An actual aircraft and flight that differ from the model, and the strategy `hindsight`."""

import gc
import types

import numpy as np
import pytest

import hemsim
from hemsim.model.mission import Mission
from hemsim.model.variants import with_fuel_on_board
from hemsim.stages.building import branch_stages
from tests.simulation.test_service_cases import load
from tests.simulation.test_stepping import close_the_loop, without_times
from tests.support import MISSIONS, case

DRAG = {"actual.aircraft.polar.cd0": 0.032}
AUTO = {"aircraft.fuel_mass": "auto"}
TAXI = {"taxi": {"duration": "300 s", "power": "90 kW"}}
TAKEOFF = {"takeoff": {"duration": "40 s", "power": "160 W/kg"}}
CLIMB = {"climb": {"to": "3000 m", "rate": "4.5 m/s", "tas": "88 m/s"}}
CRUISE = {"cruise": {"tas": "88 m/s"}}
HOLD = {"hold": {"duration": "900 s", "tas": "88 m/s"}}
DESCENT = {"descent": {"to": "0 m AGL", "rate": "4.2 m/s", "tas": "88 m/s"}}
TAXI_IN = {"taxi": {"duration": "240 s", "power": "90 kW"}}
PLANNED = [TAXI, TAKEOFF, CLIMB, CRUISE, DESCENT, TAXI_IN]
REFERENCE = {
    "reference.aircraft": {
        "empty_mass": "4300 kg",
        "fuel_mass": "700 kg",
        "wing_area": "32 m^2",
        "polar": {"cd0": 0.028, "k": 0.042},
    },
    "reference.powertrain": {
        "topology": "conventional",
        "count": 2,
        "fan": {"efficiency": 0.82},
        "turbine": {"rating": "950 kW", "sfc": "0.31 kg/kWh"},
    },
}


def commuter(changes=None):
    """Return a parallel hybrid with reserves and failures, and with these changes alone."""
    return load("holding", {"actual": None, **(changes or {})})


def route(*segments):
    return {"actual.flight.segments": list(segments)}


class Spy:
    """A strategy that rests the battery where it can, and keeps all that it is told."""

    name = "spy"

    def __init__(self, least_power=True):
        self.forecasts, self.states, self.told_at, self._least_power = [], [], [], least_power

    def start(self, forecast):
        self.forecasts.append(forecast)
        self._is_trial, self._is_new = forecast.is_trial, True

    def battery_power(self, state):
        if not self._is_trial:
            if self._is_new:
                self.told_at.append((state.time, self.forecasts[-1].mission))
            self._is_new = False
            self.states.append(state)
        return max(state.least_power, 0.0) if self._least_power else 0.0


def missions_within(root):
    """Return every mission that can be reached from an object, through anything that it holds."""
    found, seen, waiting = [], set(), [root]
    while waiting:
        each = waiting.pop()
        if id(each) in seen or isinstance(each, type | types.ModuleType):
            continue
        seen.add(id(each))
        if isinstance(each, Mission):
            found.append(each)
        if isinstance(each, types.FunctionType):  # its globals would lead to the whole program
            waiting += each.__closure__ or ()
        else:
            waiting += gc.get_referents(each)
    return found


# The plant


def test_the_plant_flies_the_merged_mission():
    flown = hemsim.simulate(commuter(DRAG), Spy())
    known = hemsim.simulate(commuter({"aircraft.polar.cd0": 0.032}), Spy())
    assert flown.status == "ok"
    assert flown.fuel_kg == pytest.approx(known.fuel_kg, rel=1e-9)
    assert flown.fuel_kg > 1.02 * hemsim.simulate(commuter(), Spy()).fuel_kg


def test_the_failures_are_judged_on_the_actual_aircraft():
    result = hemsim.simulate(commuter({"actual.powertrain.battery.health.capacity": "80 %"}))
    assert result.status == "infeasible"
    assert "go-around" in {each.failure for each in result.violations}


def test_the_inner_loop_acts_only_with_an_actual():
    alone = hemsim.simulate(commuter(), Spy(least_power=False))
    assert "power_shortfall" in {each.limit for each in alone.violations}
    helped = hemsim.simulate(commuter({"actual.aircraft.polar.cd0": 0.028}), Spy(least_power=False))
    assert helped.status == "ok"
    assert helped.fuel_kg == pytest.approx(hemsim.simulate(commuter(), Spy()).fuel_kg, rel=1e-9)


@pytest.mark.parametrize("strategy", ["admm", "cdcs", "least-load", "hindsight"])
def test_an_actual_that_is_the_model_changes_nothing(strategy):
    plain = hemsim.simulate(commuter(AUTO), strategy)
    same = hemsim.simulate(commuter({**AUTO, "actual.aircraft.polar.cd0": 0.028}), strategy)
    assert same.status == plain.status == "ok"
    assert same.fuel_kg == pytest.approx(plain.fuel_kg, rel=1e-9)


@pytest.mark.parametrize("error", [0.03, -0.03])
def test_the_gauge_reads_its_error_above_the_true_charge(error):
    mission = commuter({"actual.disturbance.soc_error": error})
    plant = hemsim.Plant(mission)
    first = last = plant.reset()
    while not plant.done:
        last = plant.step(50e3)
    assert first.soc == pytest.approx(0.95)
    assert last.soc == pytest.approx(plant.result().final_soc + error)


def test_a_gauge_that_reads_high_breaks_a_limit_and_one_that_reads_low_leaves_charge():
    high, low = (
        hemsim.simulate(commuter({"actual.disturbance.soc_error": error}))
        for error in (0.03, -0.03)
    )
    assert (high.status, low.status) == ("infeasible", "ok")
    assert low.final_soc == pytest.approx(hemsim.simulate(commuter()).final_soc + 0.03, abs=1e-4)


# What a strategy may know


@pytest.mark.parametrize("changes", [{}, route(*PLANNED[:4], HOLD, *PLANNED[4:]), REFERENCE])
def test_a_forecast_holds_nothing_of_the_actual_aircraft(changes):
    noise = {"actual.disturbance": {"demand_noise": "1 %", "seed": 7}}
    mission, spy = commuter({**DRAG, **AUTO, **noise, **changes}), Spy()
    hemsim.simulate(mission, spy)
    polar = mission.actual.aircraft.wing.polar
    assert any(each.aircraft.wing.polar == polar for each in missions_within(mission))

    reached = missions_within(spy.forecasts)
    assert len(reached) > 1
    for each in reached:
        assert each.actual is None and each.cache.document is None
        assert each.aircraft.wing.polar != polar
        assert not each.disturbance.demand_noise


def test_the_least_power_comes_from_the_model_and_the_measured_demand():
    def climbing(changes):
        spy = Spy()
        hemsim.simulate(commuter(changes), spy)
        return spy.states[4]

    calm, draggy = climbing({}), climbing(DRAG)
    weak = climbing({"actual.powertrain.turbine.health.power": "90 %"})
    assert weak.least_power == pytest.approx(calm.least_power, rel=5e-3)
    assert draggy.shaft_demand > 1.02 * calm.shaft_demand
    assert draggy.least_power > 1.1 * calm.least_power


# The news of another flight

TOP_OF_CLIMB = 340 + 3000 / 4.5
TOP_OF_DESCENT = commuter().spans[4].start
LANDING = commuter().spans[5].start
NEWS = {
    "a hold": (route(*PLANNED[:4], HOLD, *PLANNED[4:]), TOP_OF_DESCENT),
    "other air": ({"actual.atmosphere.headwind": "20 kt"}, 0.0),
    "other air and a hold": (
        {"actual.atmosphere.isa_offset": "5 K", **route(*PLANNED[:4], HOLD, *PLANNED[4:])},
        0.0,
    ),
    "only the reserves": ({"actual.reserves.fuel": "30 kg"}, 0.0),
    "a shorter cruise": ({"actual.flight.range": "180 km"}, TOP_OF_CLIMB),
    "a longer cruise": ({"actual.flight.range": "260 km"}, TOP_OF_CLIMB),
    "one more segment": (route(*PLANNED, TAXI), LANDING + 240),
    "a longer taxi in": (route(*PLANNED[:5], TAXI), LANDING),
}


@pytest.mark.parametrize("name", NEWS)
def test_the_news_comes_when_the_first_segment_that_differs_begins(name):
    changes, expected = NEWS[name]
    mission, spy = commuter(changes), Spy()
    result = hemsim.simulate(mission, spy)
    *earlier, (time, told) = spy.told_at
    assert time == pytest.approx(expected)
    assert [each.flight.duration for _, each in earlier] == (
        [mission.flight.duration] if expected else []
    )
    assert told.flight.duration == result.summary()["block_time_s"]
    assert (told.atmosphere, told.reserves.fuel) == (
        mission.actual.atmosphere,
        mission.actual.reserves.fuel,
    )


@pytest.mark.parametrize("name", NEWS)
def test_admm_flies_a_changed_flight_nearly_as_well_as_hindsight(name):
    mission = commuter(NEWS[name][0])
    flown, best = (hemsim.simulate(mission, each) for each in ("admm", "hindsight"))
    assert flown.status == best.status == "ok"
    assert best.fuel_kg * (1 - 1e-6) <= flown.fuel_kg <= best.fuel_kg * 1.03


def test_on_an_equal_grid_the_news_comes_with_the_step_that_holds_it():
    airborne = {"flight.segments": [CLIMB, CRUISE, DESCENT], "simulation.grid": "equal"}
    no_branches = {"failures": None, "reserves": None}
    mission = commuter({**airborne, **no_branches, **route(CLIMB, CRUISE, HOLD, DESCENT)})
    spy = Spy()
    hemsim.simulate(mission, spy)
    time, told = spy.told_at[-1]
    assert time < mission.spans[2].start < time + told.steps.durations[0]
    assert hemsim.simulate(mission).status == "ok"


def test_a_flight_with_no_segments_is_told_at_the_start():
    mission, spy = case(overrides={"actual.flight.duration": "3000 s"}), Spy()
    hemsim.simulate(mission, spy)
    assert [(time, told.flight.duration) for time, told in spy.told_at] == [(0.0, 3000.0)]


def test_the_flight_before_the_news_is_the_planned_one():
    planned, held = hemsim.simulate(commuter()), hemsim.simulate(load("holding"))
    before = np.count_nonzero(planned.trace.time_s < TOP_OF_DESCENT - 1)
    assert held.trace.soc[:before] == pytest.approx(planned.trace.soc[:before], abs=1e-12)


# The fuel


def test_the_fuel_is_loaded_from_the_model_and_the_contingency_may_be_burnt():
    planned = hemsim.simulate(commuter({**AUTO, "failures": None})).summary()
    slightly, far = (
        hemsim.simulate(commuter({**AUTO, "failures": None, key: value})).summary()
        for key, value in (
            ("actual.powertrain.turbine.health.fuel_flow", "102 %"),
            ("actual.powertrain.turbine.health.fuel_flow", "110 %"),
        )
    )
    assert slightly["fuel_loaded_kg"] == far["fuel_loaded_kg"] == planned["fuel_loaded_kg"]
    assert slightly["status"] == "ok"
    assert [each["limit"] for each in far["violations"]] == ["fuel_exhausted"]


def test_hindsight_has_the_load_of_admm_and_beats_it():
    noise = {"actual.disturbance": {"demand_noise": "3 %", "seed": 2}}
    mission = commuter({**AUTO, **noise, "worst_case.disturbance.demand_bias": "9 %"})
    flown, best = (hemsim.simulate(mission, each).summary() for each in ("admm", "hindsight"))
    assert flown["status"] == best["status"] == "ok"
    assert best["fuel_loaded_kg"] == flown["fuel_loaded_kg"]
    assert best["fuel_kg"] < flown["fuel_kg"]
    assert best["solver"]["proof"] == "global"
    assert best["worst_case"] is None


@pytest.mark.parametrize("strategy", ["admm", "hindsight"])
def test_a_load_that_is_on_board_keeps_the_fit_of_its_propeller(strategy):
    """The controller's model and the plant must agree, since the plan lies on a failure's floor."""
    disc = {"powertrain.fan": {"efficiency": None, "diameter": "2.7 m", "profile_efficiency": 0.87}}
    told = hemsim.simulate(
        commuter({**AUTO, **disc, "actual.atmosphere.headwind": "-9 kt"}), strategy
    )
    assert told.status == "ok"
    loaded = with_fuel_on_board(told.mission, told.mission.aircraft.fuel_mass)
    go_around = loaded.failures[1]
    ours, theirs = (
        branch_stages(each.branches(go_around, each.edges(go_around)))
        for each in (loaded, told.mission)
    )
    assert ours.tobytes() == theirs.tobytes()


def test_a_plan_of_stops_allows_for_a_gauge_that_falls_fast():
    """Otherwise each new plan would put its last stop off by a step."""
    worn = {"actual.powertrain.battery.health.capacity": "90 %", "simulation.step": "120 s"}
    mission = hemsim.load_mission(MISSIONS / "range-extender.yaml", worn)
    flown, best = (hemsim.simulate(mission, each) for each in ("admm", "hindsight"))
    assert flown.fuel_kg < 1.05 * best.fuel_kg


# The reference


def test_the_reference_flies_the_actual_route_with_its_own_aircraft():
    wind = {"headwind": "20 kt"}
    flown = hemsim.simulate(commuter({**REFERENCE, **DRAG, "actual.atmosphere": wind}), "reference")
    known = hemsim.simulate(commuter({**REFERENCE, "atmosphere": wind}), "reference")
    assert flown.fuel_kg == pytest.approx(known.fuel_kg, rel=1e-12)
    assert flown.fuel_kg > 1.05 * hemsim.simulate(commuter(REFERENCE), "reference").fuel_kg


# A user's loop


@pytest.mark.parametrize("strategy", ["admm", "cdcs"])
def test_a_users_loop_equals_simulate_and_again_after_a_reset(strategy):
    mission = load("holding", {**DRAG, "worst_case.aircraft.polar.cd0": 0.033})
    expected = without_times(hemsim.simulate(mission, strategy).summary())
    controller = hemsim.Controller(mission, strategy)
    plant = hemsim.Plant(mission, controller)
    for _ in range(2):
        result, _ = close_the_loop(controller, plant)
        assert without_times(result.summary()) == expected
        controller.reset()
    assert controller.duration == mission.flight.duration


def test_a_controller_refuses_hindsight():
    with pytest.raises(hemsim.InputError, match="no feedback law"):
        hemsim.Controller(commuter(), "hindsight")
