"""Turbine stops: the schedule, its bound, and the closed loop around them."""

import json
import subprocess
import sys

import numpy as np
import pytest

import hemsim
from tests.support import MISSIONS, OPERATIONS, ROOT, operation, read_csv
from verification.references import mixed_integer
from verification.stress.stops import CLOSE, examine, judge, random_stops

ANSWERS = {row["case"]: row for row in read_csv(OPERATIONS / "schedules.csv")}
KEY = "powertrain.turbine.shutdown"
STOPS = {KEY: {"start_fuel": "0.6 kg", "min_time": "240 s"}}


def changes_of(result):
    running = result.trace.turbines_running[: result.summary()["steps"]]
    return result.trace.time_s[
        np.flatnonzero(np.diff(running, prepend=result.mission.powertrain.count))
    ]


@pytest.mark.parametrize("name", ANSWERS)
def test_it_matches_scip(name):
    result, answer = hemsim.simulate(operation(name)), ANSWERS[name]
    assert (result.status, result.warnings) == ("ok", ())
    assert result.fuel_kg == pytest.approx(float(answer["fuel_kg"]), rel=1e-5)
    assert (
        result.fuel_kg - result.summary()["solver"]["max_gap_kg"] <= float(answer["fuel_kg"]) + 1e-4
    )
    running = np.array([int(count) for count in answer["running"]])
    assert result.trace.turbines_running[:-1].tolist() == running.tolist()
    assert result.summary()["turbine_starts"] == np.maximum(np.diff(running, prepend=2), 0).sum()
    never = hemsim.simulate(operation(name), "ecms")
    assert never.fuel_kg == pytest.approx(float(answer["always_running_kg"]), rel=1e-3)
    assert "never stops" in never.notes[-1]


def test_the_papers_mission():
    changes = {KEY: "{start_fuel: 2 kg, min_time: 5 min}"}
    result = hemsim.simulate(hemsim.load_mission(MISSIONS / "paper-parallel.yaml", changes))
    assert (result.status, result.fuel_kg) == ("ok", pytest.approx(1937.22, abs=0.01))


def test_random_problems_against_enumeration():
    verdicts = [
        judge(seed, most_steps=8)
        for seed in range(60)
        if not random_stops(seed, 8).powertrain.stops.shared_bus
    ]
    checked = [each for each in verdicts if not np.isnan(each.above)]
    assert [each for each in verdicts if each.fault or each.status == "not_converged"] == []
    assert len(checked) > 25 and max(each.above for each in checked) <= CLOSE


def test_the_scip_model_and_the_checker_catch_a_false_bound():
    changes = {"simulation.step": "1100 s"}
    mission = operation("stops-shared-bus", changes)
    result, answer = hemsim.simulate(mission), mixed_integer.solve(mission)
    assert result.fuel_kg == pytest.approx(answer.cost, rel=1e-5)
    assert examine(result, answer.running)[2] == ""
    rule = hemsim.simulate(mission, "admm-paper")
    assert examine(rule, answer.running)[2] == "false bound"


@pytest.mark.parametrize("name", ["stops-charging", "stops-shared-bus"])
def test_finer_steps_are_proved_too(name):
    coarse, fine = (
        hemsim.simulate(operation(name, {"simulation.step": s})) for s in ("150 s", "5 s")
    )
    assert fine.status == "ok" and 0.99 * coarse.fuel_kg < fine.fuel_kg < coarse.fuel_kg
    assert np.diff(changes_of(fine)).min() >= 240 - 1e-6


def test_a_tighter_tolerance_is_met_or_owned_up_to():
    tight = hemsim.simulate(operation("stops-charging", {"solver.schedule_tolerance": "0.05 %"}))
    assert tight.status == "ok" and tight.summary()["solver"]["max_gap_kg"] <= 5e-4 * tight.fuel_kg
    changes = {"solver.schedule_tolerance": 1e-9, "simulation.step": "10 s"}
    hopeless = hemsim.simulate(operation("stops-charging", changes))
    assert hopeless.status == "not_converged" and "schedule_tolerance" in hopeless.warnings[0]


@pytest.mark.parametrize(
    "name", ["auto-fuel", "least-co2", "real-parts-hot", "turboelectric", "hover"]
)
def test_it_combines_with_the_rest(name):
    plain = hemsim.simulate(operation(name))
    result = hemsim.simulate(operation(name, {**STOPS, "powertrain.shared_bus": True}))
    summary, trace = result.summary(), result.trace
    assert (result.status, result.warnings) == ("ok", ())
    assert result.objective_value < 0.95 * plain.objective_value
    assert (trace.turbines_running[summary["steps"] : -1] == 2).all()
    assert np.diff(trace.mass_kg) == pytest.approx(-np.diff(trace.fuel_used_kg), abs=1e-9)
    if result.mission.aircraft.auto_fuel:
        needed = 1.05 * result.fuel_kg + summary["reserve_fuel_kg"] + result.mission.reserves.fuel
        assert summary["fuel_loaded_kg"] == pytest.approx(needed, rel=1e-6)


def test_it_combines_with_a_deck():
    plain, result = (
        hemsim.simulate(hemsim.load_mission(MISSIONS / "king-air-deck.yaml", each))
        for each in ({}, STOPS)
    )
    assert result.status == "ok" and result.fuel_kg < plain.fuel_kg - 1


def test_a_start_for_the_reserves_burns_reserve_fuel():
    cheap, dear = (
        hemsim.simulate(
            operation("electric-taxi", {KEY: {"start_fuel": fuel}}), "peak-shaving"
        ).summary()
        for fuel in ("0 kg", "2 kg")
    )
    for figure in ("fuel_kg", "reserve_fuel_kg"):
        assert dear[figure] - cheap[figure] == pytest.approx(4, abs=0.2)
    chosen = hemsim.simulate(operation("reserves", {KEY: {"start_fuel": "2 kg"}}))
    assert chosen.trace.turbines_running[chosen.summary()["steps"] - 1] == 0
    assert chosen.summary()["reserve_fuel_kg"] == pytest.approx(166.84 + 4, abs=0.8)


def test_all_run_in_the_air_below_the_altitude():
    trace = hemsim.simulate(operation("stops-parallel", {f"{KEY}.above": "1000 m"})).trace
    low = (trace.altitude_m[1:] + trace.altitude_m[:-1] < 2000) & (trace.tas_m_s[:-1] > 0)
    running = trace.turbines_running[:-1]
    assert (
        low.sum() > 1
        and (running[low] == 2).all()
        and running[0] == 0
        and (running[4:-3] == 0).any()
    )


def test_cdcs_stops_while_the_battery_can_carry_the_flight():
    mission = operation(
        "stops-series",
        {
            "flight.segments.1.takeoff.turbine": None,
            "powertrain.battery.max_discharge_power": "6 C",
        },
    )
    rule, best = hemsim.simulate(mission, "cdcs"), hemsim.simulate(mission)
    stopped = rule.trace.turbines_running[:-1] == 0
    first_start = int(np.argmin(stopped))
    assert rule.status == "ok" and first_start > 5 and not stopped[first_start:].any()
    before, left = rule.trace.soc[first_start - 1 : first_start + 1]
    assert left - 0.15 < before - left and rule.final_soc == pytest.approx(0.15)
    assert best.fuel_kg < rule.fuel_kg < float(ANSWERS["stops-series"]["always_running_kg"])


@pytest.mark.parametrize("interval", ["0 s", "20 min"])
def test_a_disturbance_starts_a_turbine_and_min_time_holds(interval):
    calm = hemsim.simulate(operation("stops-parallel"))
    changes = {
        "disturbance": {"demand_bias": "8 %", "demand_noise": "2 %"},
        "simulation.replan_interval": interval,
    }
    result = hemsim.simulate(operation("stops-parallel", changes))
    assert result.status == "ok" and np.diff(changes_of(result)).min() >= 240 - 1e-6
    assert np.nansum(result.trace.turbines_running) > np.nansum(calm.trace.turbines_running)
    assert hemsim.simulate(operation("stops-parallel", changes), "open-loop").status == "infeasible"


def test_a_users_strategy_may_choose_the_count():
    class OneInCruise:
        name = "one"

        def start(self, forecast):
            self.least = []

        def turbines_running(self, state, choices):
            return 1 if state.time > 1000 and 1 in choices else choices[-1]

        def battery_power(self, state):
            self.least.append(state.least_power)
            return state.least_power

    result = hemsim.simulate(
        operation("stops-shared-bus", {"powertrain.turbine.rating": "700 kW"}),
        pilot := OneInCruise(),
    )
    assert result.status == "ok" and set(result.trace.turbines_running[8:-1]) == {1}
    assert pilot.least[10] > 0 == pilot.least[0]  # measured with the count that it chose
    pilot.turbines_running = lambda state, choices: 7
    with pytest.raises(
        hemsim.InputError, match=r"7 turbines at step 0; expected one of \(0, 1, 2\)"
    ):
        hemsim.simulate(operation("stops-shared-bus"), pilot)


def test_pins_that_min_time_cannot_hold_are_a_broken_limit():
    pinned = {
        "flight.segments.3.cruise.turbine": "on",
        "flight.segments.4.descent.turbine": "off",
        "flight.segments.5.taxi.turbine": "on",
    }
    result = hemsim.simulate(operation("stops-parallel", pinned | {f"{KEY}.min_time": "15 min"}))
    (broken,) = result.violations
    landed = result.trace.time_s[-1] - 240
    assert (broken.key, broken.time) == (f"{KEY}.min_time", pytest.approx(landed))


def test_it_flies_whenever_never_stopping_would():
    """The fuel that stops save leaves the aircraft too heavy for the motor in the reserves."""
    changes = {
        "flight.segments.1.takeoff.power": "100 W/kg",
        "flight.segments.2.climb.rate": "3 m/s",
    }
    plain = hemsim.simulate(operation("reserves-series", changes))
    changes["powertrain.motor.rating"] = f"{1e6 * np.nanmax(plain.trace.shaft_demand_MW) + 100} W"
    result = hemsim.simulate(operation("reserves-series", {**changes, **STOPS}))
    assert (result.status, result.fuel_kg) == ("not_converged", pytest.approx(plain.fuel_kg))
    assert "never stop by choice" in result.warnings[0]


def test_a_mission_without_shutdown_loads_none_of_it():
    code = (
        "import sys, json, hemsim; hemsim.compare(sys.argv[1]); print(json.dumps([*sys.modules]))"
    )
    loaded = json.loads(
        subprocess.check_output([sys.executable, "-c", code, OPERATIONS / "auto-fuel.yaml"])
    )
    assert "hemsim.solver.admm" in loaded and not [
        name for name in loaded if "solver.schedule" in name
    ]


def test_a_shortfall_gives_the_cause_of_its_worst_step_too():
    changes = {
        "flight.segments.4.cruise.cas": "260 kt",
        "powertrain.battery.max_discharge_power": "3 C",
    }
    result = hemsim.simulate(hemsim.load_mission(MISSIONS / "range-extender.yaml", changes))
    message = next(each.message for each in result.violations if each.key.endswith("_power"))
    assert message.startswith("With the turbine off") and "with the turbine at its max" in message


@pytest.mark.parametrize("seed", [339, 537, 602])
def test_a_given_power_above_its_lowest_altitude_is_in_the_air(seed):
    verdict = judge(seed)
    assert (verdict.judge, verdict.fault) == ("enumeration", "") and verdict.above <= CLOSE


def test_a_pinned_stop_shorter_than_min_time_is_begun_early():
    mission = random_stops(342, 30)
    result = hemsim.simulate(mission)
    assert result.status == "ok"
    assert np.diff(changes_of(result)).min() >= mission.powertrain.stops.min_time


FAULTS = ROOT / "tests" / "data" / "faults" / "answers"


def test_turbines_that_are_pinned_off_from_the_start_may_start_at_once():
    changes = {"reserves": None, "aircraft.fuel_mass": "300 kg", "simulation.step": "900 s"}
    mission = hemsim.load_mission(FAULTS / "electric-taxi.yaml", changes)
    result, answer = hemsim.simulate(mission), mixed_integer.solve(mission)
    assert result.status == "ok" and changes_of(result)[:2].tolist() == [0, 480]
    assert result.fuel_kg == pytest.approx(answer.cost, rel=1e-5)


@pytest.mark.parametrize("motor", [297, 300, 301, 304])
def test_a_motor_that_is_a_little_too_weak_to_cruise_alone_leaves_no_gap(motor):
    changes = {"powertrain.motor.power_range": f"[-300 kW, {motor} kW]"}
    result = hemsim.simulate(hemsim.load_mission(FAULTS / "stops-gap.yaml", changes))
    assert (result.status, result.warnings) == ("ok", result.mission.cautions)
