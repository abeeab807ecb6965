"""The public controller and plant, each with the other and each alone."""

import copy
import math
import pickle
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import hemsim
from hemsim import Command, Controller, InputError, Measurement, Plant
from hemsim.strategies import HINDSIGHT, NAMES, REFERENCE
from hemsim.strategies.rules import Cdcs
from tests.support import MASS, MISSIONS, OPERATIONS, PAPER, ROOT, case, operation
from tests.test_docs import blocks

DESIGN_CASES = ROOT / "tests" / "data" / "design-cases"
NOISE = {"disturbance.demand_noise": "2 %", "disturbance.seed": 5}
COARSE = {"simulation.step": "120 s"}
FEATURES = {
    "plain": (PAPER, {}),
    "reserves": (OPERATIONS / "auto-fuel.yaml", COARSE),
    "failures": (DESIGN_CASES / "go-around.yaml", COARSE),
    "real cell": (DESIGN_CASES / "cell-hot.yaml", COARSE),
    "stops": (OPERATIONS / "stops-series.yaml", COARSE),
}
STRATEGIES = [name for name in NAMES if name not in (HINDSIGHT, REFERENCE)]


def featured(name, changes=None):
    path, overrides = FEATURES[name]
    return hemsim.load_mission(path, overrides | (changes or {}))


def close_the_loop(controller, plant, sense=lambda measurement: measurement, seed=None):
    """Return the result, and every command."""
    commands, measurement = [], plant.reset(seed)
    while not plant.done:
        commands.append(controller.step(sense(measurement)))
        measurement = plant.step(commands[-1])
    return plant.result(), commands


def without_times(summary):
    solver = {key: value for key, value in summary.get("solver", {}).items() if key[-2:] != "_s"}
    return {**summary, "solver": solver}


def pair(mission, strategy=None):
    controller = Controller(mission, strategy)
    return controller, Plant(mission, controller)


# The two together


@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_users_loop_is_simulate_and_can_be_flown_again(feature, strategy):
    mission = featured(feature, NOISE if strategy in ("admm", "cdcs") else {})
    expected = without_times(hemsim.simulate(mission, strategy).summary())
    controller, plant = pair(mission, strategy)
    for _ in range(2):
        result, _ = close_the_loop(controller, plant)
        assert without_times(result.summary()) == expected
        assert controller.takeoff_mass == result.mission.aircraft.takeoff_mass
        controller.reset()


@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.parametrize("strategy", ["admm", "cdcs"])
@pytest.mark.parametrize("changes", [{}, NOISE], ids=["calm", "noisy"])
def test_a_command_says_what_the_plant_then_does(feature, strategy, changes):
    result, commands = close_the_loop(*pair(featured(feature, changes), strategy))
    for field in ("battery_power", "bus_power", "motor_power", "turbine_power"):
        flown = 1e6 * getattr(result.trace, f"{field}_MW")[: len(commands)]
        assert [getattr(each, field) for each in commands] == pytest.approx(flown, abs=1e-3)
        assert {type(getattr(each, field)) for each in commands} == {float}
    running = result.trace.turbines_running[: len(commands)]
    assert [each.turbines_running for each in commands] == running.tolist()
    if strategy == "cdcs" or result.status == "ok":
        assert {each.status for each in commands} == {"rule" if strategy == "cdcs" else "optimal"}


@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.parametrize("strategy", ["admm", "ecms"])
def test_what_is_not_measured_comes_from_the_model(feature, strategy):
    mission = featured(feature)
    result, _ = close_the_loop(*pair(mission, strategy), lambda each: Measurement(*each[:3]))
    assert result.fuel_kg == pytest.approx(hemsim.simulate(mission, strategy).fuel_kg, rel=1e-9)


def test_the_summary_counts_the_steps_that_were_solved_again():
    calm, noisy = (hemsim.simulate(featured("reserves", each)).summary() for each in ({}, NOISE))
    later = calm["steps"] - 1
    assert (calm["solver"]["steps_solved_again"], calm["solver"]["steps_on_plan"]) == (0, later)
    assert (noisy["solver"]["steps_solved_again"], noisy["solver"]["steps_on_plan"]) == (later, 0)


def test_the_slowest_solve_is_that_of_the_slowest_command():
    result, commands = close_the_loop(*pair(case(overrides=NOISE)))
    assert result.summary()["solver"]["slowest_solve_s"] == max(x.solve_time for x in commands) > 0


def test_a_seed_draws_that_noise_and_is_saved(here):
    result, _ = close_the_loop(*pair(case(overrides=NOISE)), seed=np.int64(9))
    assert (
        result.fuel_kg == hemsim.simulate(case(overrides=NOISE | {"disturbance.seed": 9})).fuel_kg
    )
    result.save("run", plots=False)
    assert hemsim.simulate("run/mission.yaml").fuel_kg == result.fuel_kg


# The controller alone


def test_it_measures_a_demand_that_its_mission_never_mentioned():
    biased = case(overrides={"disturbance.demand_bias": "4 %"})
    controller = Controller(case())
    result, _ = close_the_loop(controller, Plant(biased, controller))
    assert result.fuel_kg == pytest.approx(hemsim.simulate(biased).fuel_kg, rel=1e-9)


def test_it_is_never_told_the_disturbances_values():
    seen = []

    class Nosy:
        name = "nosy"

        def start(self, forecast):
            seen.append(forecast.mission.disturbance.active)

        def battery_power(self, state):
            return state.least_power

    hemsim.simulate(featured("reserves", NOISE), Nosy())
    assert seen and not any(seen)


def test_half_a_step_is_planned_as_that_step_cut_short():
    """With one step left, the optimum spends all of the battery in the time that is left."""
    mission = case("one-step", {"powertrain.battery.initial_soc": 0.2001})
    battery, controller = mission.powertrain.battery, Controller(mission)
    usable = (0.2001 - battery.soc_range[0]) * battery.capacity
    for share in (0.0, 0.5, 0.9):
        command = controller.step(Measurement(share * controller.duration, 42000.0, 0.2001))
        left = (1 - share) * controller.duration
        assert command.battery_power == pytest.approx(usable / left, rel=1e-6)


@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.parametrize("strategy", ["admm", "cdcs"])
def test_it_flies_a_plant_with_shorter_steps(feature, strategy):
    fine = featured(feature, {"simulation.step": "20 s"})
    controller = Controller(featured(feature), strategy)
    result, commands = close_the_loop(controller, Plant(fine, controller))
    assert result.fuel_kg == pytest.approx(hemsim.simulate(fine, strategy).fuel_kg, rel=0.04)
    assert "min_time" not in {each.limit for each in result.violations}
    assert len(commands) > 2 * controller.duration / 120


@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_no_reading_of_a_real_sensor_raises(feature, strategy):
    controller, dice = Controller(featured(feature), strategy), np.random.default_rng(1)
    for time in np.sort(dice.uniform(0, 1.2 * controller.duration, 12)):
        mass = controller.takeoff_mass * dice.uniform(0.9, 1.05)
        readings = dice.uniform(-0.1, 1.1), dice.uniform(-2e5, 3e6), dice.uniform(240, 370)
        command = controller.step(Measurement(time, mass, *readings))
        assert np.isfinite(command[:5]).all()
        assert command.status in ("optimal", "not_converged", "infeasible", "rule")


def test_an_empty_or_a_hot_battery_is_spared_and_reported():
    mission = featured("real cell")
    controller, mass = Controller(mission), mission.aircraft.takeoff_mass
    middle, hottest = controller.duration / 2, mission.powertrain.battery.thermal.max
    for soc, temperature in ((0.02, 298.0), (0.6, hottest + 10)):
        command = controller.step(Measurement(middle, mass, soc, temperature=temperature))
        assert command.status == "infeasible" and command.battery_power <= 1.0
    assert controller.step(Measurement(middle, mass, 0.6, temperature=298.0)).status == "optimal"


def test_past_the_end_the_battery_gives_only_what_the_turbines_cannot():
    controller = Controller(case())
    easy, hard = (
        controller.step(Measurement(controller.duration + 60, 40000.0, 0.6, demand))
        for demand in (2e6, 5.5e6)
    )
    assert (easy.status, easy.motor_power, easy.turbine_power) == ("rule", 0.0, pytest.approx(2e6))
    assert hard.motor_power + hard.turbine_power == pytest.approx(5.5e6) and hard.motor_power > 0


@pytest.mark.parametrize(
    ("field", "value"),
    [
        *((field, math.nan) for field in Measurement._fields[:5]),
        ("time", 59.0),
        ("mass", 42.0),
        ("mass", "heavy"),
        ("soc", 80.0),
        ("soc", -0.11),
        ("soc", None),
        ("shaft_demand", math.inf),
        ("temperature", 25.0),
    ],
)
def test_a_bad_measurement_names_its_field_and_loses_nothing(field, value):
    def once_wrong(measurement):
        if measurement.time == 120:
            with pytest.raises(InputError, match=rf"Measurement\.{field}"):
                controller.step(measurement._replace(**{field: value}))
        return measurement

    controller, plant = pair(case())
    result, _ = close_the_loop(controller, plant, once_wrong)
    assert (result.status, result.fuel_kg) == ("ok", pytest.approx(hemsim.simulate(case()).fuel_kg))


def test_it_refuses_the_reference():
    with pytest.raises(InputError, match="not a feedback law"):
        Controller(MISSIONS / "starter.yaml", "reference")


@pytest.mark.parametrize("strategy", ["admm", "open-loop", "cdcs"])
def test_a_floor_that_is_raised_in_flight_is_kept(strategy):
    raised = case(overrides={"reserves.final_soc": 0.45})

    def with_news(measurement):
        if measurement.time == 120:
            controller.update(raised)
        return measurement

    controller = Controller(case(), strategy)
    result, _ = close_the_loop(controller, Plant(raised, controller), with_news)
    assert (result.status, result.final_soc) == ("ok", pytest.approx(0.45, abs=1e-6))


@pytest.mark.parametrize("feature", FEATURES)
def test_an_update_to_the_same_model_changes_nothing(feature):
    mission = featured(feature)

    def with_news(measurement):
        controller.update(replace(mission))
        return measurement

    controller, plant = pair(mission)
    result, _ = close_the_loop(controller, plant, with_news)
    expected = hemsim.simulate(mission)
    assert result.fuel_kg == pytest.approx(
        expected.fuel_kg, rel=5e-3 if feature == "stops" else 1e-5
    )
    assert (result.status, result.strategy) == ("ok", "admm")


def test_an_update_keeps_the_fuel_on_board_until_the_next_flight():
    controller, plant = pair(operation("auto-fuel"))
    loaded = controller.takeoff_mass
    controller.step(plant.reset())
    longer = operation("auto-fuel", {"atmosphere.headwind": "30 kt"})
    controller.update(longer)
    assert (controller.takeoff_mass, controller.duration) == (loaded, longer.flight.duration)
    controller.reset()
    assert controller.takeoff_mass == Controller(longer).takeoff_mass > loaded


def test_a_strategy_can_tell_a_trial_from_the_flight():
    class Noting:
        name, trials = "noting", []

        def start(self, forecast):
            self.trials.append(forecast.is_trial)

        def battery_power(self, state):
            return state.least_power

    hemsim.simulate(operation("auto-fuel"), Noting())
    assert len(Noting.trials) > 1 and all(Noting.trials[:-1]) and not Noting.trials[-1]


@pytest.mark.parametrize("answer", [None, "5", [1.0, 2.0], math.nan, 1j])
def test_an_answer_that_is_no_number_gives_its_step(answer):
    strategy = SimpleNamespace(
        name="odd",
        start=lambda _: None,
        battery_power=lambda state: answer if state.step == 7 else 0,
    )
    with pytest.raises(InputError, match="at step 7; expected a number"):
        hemsim.simulate(case(), strategy)


# The plant alone


def flown_on(plant, command):
    plant.reset()
    while not plant.done:
        plant.step(command)
    return plant.result()


def test_bare_powers_fly_as_a_strategy_that_asks_for_them():
    steady = SimpleNamespace(name="steady", start=lambda _: None, battery_power=lambda _: 2e5)
    result = flown_on(Plant(PAPER), np.float32(2e5))
    assert result.fuel_kg == hemsim.simulate(PAPER, steady).fuel_kg
    assert result.strategy == "external" and "solver" not in result.summary()


def test_a_load_for_another_flight_can_run_out():
    plant = Plant(operation("auto-fuel", {"powertrain.turbine.rating": "900 kW", "reserves": None}))
    result = flown_on(plant, 0.0)
    assert [each.limit for each in result.violations] == ["fuel_exhausted"]


def test_a_command_that_was_changed_claims_no_proof():
    controller, plant = pair(case())
    measurement = plant.reset()
    while not plant.done:
        command = controller.step(measurement)
        measurement = plant.step(command._replace(battery_power=0.9 * command.battery_power))
    assert plant.result().strategy == "external" and "solver" not in plant.result().summary()


def test_turbines_that_change_too_soon_break_min_time():
    plant = Plant(operation("stops-series", {"simulation.step": "30 s"}))
    measurement = plant.reset()
    while not plant.done:
        measurement = plant.step(Command(0.0, 0 if 1500 <= measurement.time < 1530 else None))
    (early,) = (each for each in plant.result().violations if each.limit == "min_time")
    assert "obey" not in early.message


def test_a_count_that_the_mission_forbids_is_overruled_aloud():
    result = flown_on(Plant(PAPER), Command(0.0, 0))
    assert result.trace.turbines_running[0] == 4 and "usual count ran" in result.warnings[-1]


def test_steps_out_of_order_and_bad_commands_get_messages():
    plant = Plant(PAPER)
    with pytest.raises(InputError, match="reset"):
        plant.step(0.0)
    plant.reset()
    for wrong in (math.nan, "1", None, Command(0.0, 7), Command(0.0, 1.5)):
        with pytest.raises(InputError, match="at step 0"):
            plant.step(wrong)
    with pytest.raises(InputError, match="only 0 of"):
        plant.result()
    flown_on(plant, 0.0)
    with pytest.raises(InputError, match="is over"):
        plant.step(0.0)


def test_the_manuals_environment_rewards_the_fuel_that_it_burns(here, monkeypatch):
    class Env:
        def reset(self, *, seed):
            self.np_random = np.random.default_rng(seed)

    stand_in = SimpleNamespace(Env=Env, spaces=SimpleNamespace(Box=lambda *_: None))
    monkeypatch.setitem(sys.modules, "gymnasium", stand_in)
    page, names = dict(blocks(ROOT / "docs" / "controller.md")), {}
    (here / "twin.yaml").write_text(page["yaml"], encoding="utf-8")
    exec(page["py"], names)
    environment, total, done = names["PowerSplit"](), 0.0, False
    environment.reset(seed=1)
    while not done:
        _, reward, done, _, _ = environment.step([0.25])
        total += reward
    assert total == pytest.approx(-environment.plant.result().fuel_kg)


def test_a_strategy_that_calls_itself_reference_flies_its_own_aircraft():
    idle = SimpleNamespace(name="reference", start=lambda _: None, battery_power=lambda _: 0.0)
    assert hemsim.simulate(MISSIONS / "starter.yaml", idle).mission.powertrain.hybrid


# What a status and a result may claim


@pytest.mark.parametrize("strategy", ["admm", "open-loop"])
def test_a_plan_that_the_flight_has_left_proves_nothing(strategy):
    controller = Controller(case(overrides={"simulation.replan_interval": "600 s"}), strategy)
    assert controller.step(Measurement(0, 42000, 1.0)).status == "optimal"
    off_plan = controller.step(Measurement(60, 41900, 0.6))
    assert off_plan.status == "rule" and math.isnan(off_plan.gap_kg)
    assert controller.step(Measurement(120, 41850, 0.6, 2e7)).status == "infeasible"


@pytest.mark.parametrize("strategy", ["admm", "open-loop"])
def test_a_plan_that_is_followed_stays_optimal_until_the_next_is_due(strategy):
    mission = case(overrides={"simulation.replan_interval": "600 s"})
    assert {each.status for each in close_the_loop(*pair(mission, strategy))[1]} == {"optimal"}


def test_a_flight_on_another_model_claims_no_proof():
    controller = Controller(case())
    result, _ = close_the_loop(controller, Plant(case(overrides={MASS: "3000 kg"}), controller))
    assert result.summary()["solver"]["proof"] is None and "another aircraft" in result.notes[-1]


def test_asking_twice_at_one_time_is_still_the_controllers_flight():
    controller, plant = pair(case())
    result, _ = close_the_loop(controller, plant, lambda each: controller.step(each) and each)
    assert (result.strategy, result.status) == ("admm", "ok")


def test_a_series_aircraft_gives_no_more_than_its_motor_and_its_sources_can():
    controller = Controller(case("paper-series"))
    rating = case("paper-series").powertrain.motor.power_range[1]
    at_rating, beyond = (
        controller.step(Measurement(900, 41000, 0.9, x * rating)) for x in (1.01, 2)
    )
    assert beyond[:5] == pytest.approx(at_rating[:5]) and beyond.status == "infeasible"
    electric = Controller(operation("electric"))
    assert electric.step(Measurement(900, electric.takeoff_mass, 0.05)).motor_power == 0


@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.parametrize("strategy", ["admm", "ecms", "cdcs"])
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_a_copy_in_flight_flies_on_as_the_original_does(feature, strategy, clone):
    controller, plant = pair(featured(feature, NOISE if strategy == "admm" else {}), strategy)
    measurement, fuels = plant.reset(), []
    for _ in range(4):
        measurement = plant.step(controller.step(measurement))
    for pilot, aircraft in (clone((controller, plant)), (controller, plant)):
        now = measurement
        while not aircraft.done:
            now = aircraft.step(pilot.step(now))
        fuels.append((aircraft.result().fuel_kg, aircraft.result().strategy))
    assert fuels[0] == fuels[1]


@pytest.mark.parametrize(("strategy", "words"), [(Cdcs, "is a class"), (5, "has no method")])
def test_what_is_no_strategy_gets_a_message(strategy, words):
    with pytest.raises(InputError, match=words):
        Controller(PAPER, strategy)
