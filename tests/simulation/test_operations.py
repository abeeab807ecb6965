"""Whole flights: ground and hover, reserves, the fuel load and priced objectives."""

import json
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hemsim
from hemsim.strategies import NAMES
from tests.support import OPERATIONS, operation, read_csv
from verification.random_missions.whole_flights import random_operation
from verification.stress.power_split import FAULTS, as_solution, examine_operation, judge_operation

ANSWERS = {row["case"]: row for row in read_csv(OPERATIONS / "flights.csv")}
HYBRID_STRATEGIES = [
    name for name in NAMES if name not in ("reference", "least-load", "conventional")
]


@pytest.mark.parametrize("name", ANSWERS)
def test_it_matches_ipopt(name):
    summary, answer = hemsim.simulate(operation(name)).summary(), ANSWERS[name]
    assert (summary["status"], summary["warnings"]) == (answer["status"], [])
    if answer["status"] != "ok":
        return
    assert summary["objective_value"] == pytest.approx(float(answer["objective"]), rel=1e-4)
    if summary["objective"] in ("fuel", "energy"):
        for figure in ("fuel_kg", "takeoff_mass_kg"):
            assert summary[figure] == pytest.approx(float(answer[figure]), rel=1e-4)
        for figure in ("reserve_fuel_kg", "battery_energy_MJ"):
            assert summary[figure] == pytest.approx(float(answer[figure]), rel=1e-3)


@pytest.mark.parametrize("first", [0, 60])
def test_a_slice_of_the_stress_test(first):
    verdicts = [judge_operation(seed, most_steps=60) for seed in range(first, first + 60)]
    assert [each for each in verdicts if each.fault or each.status == "iteration_limit"] == []
    flown = [each for each in verdicts if each.reference == "optimal"]
    features = Counter(word for each in flown for word in each.features.split())
    assert all(features[word] for word in ("reserves", "priced", "pinned", "auto-fuel", "electric"))


def test_the_stress_test_catches_charge_kept_for_nothing_and_a_wrong_load():
    result = hemsim.simulate(operation("auto-fuel"))
    good = as_solution(result)
    assert examine_operation(result.mission, good) == ("optimal", "")
    assert examine_operation(result.mission.with_fuel(390), good)[1] in (FAULTS[0], FAULTS[5])
    timid = as_solution(hemsim.simulate(operation(overrides={"reserves.final_soc": 0.16})))
    assert examine_operation(operation(), timid)[1] == FAULTS[2]


@settings(max_examples=100)
@given(st.integers(0, 100_000))
def test_no_strategy_with_the_same_fuel_load_beats_admm(seed):
    mission = random_operation(seed, 30)
    if mission.aircraft.auto_fuel:
        full = mission.aircraft.with_fuel(0.1 * mission.aircraft.takeoff_mass)
        mission = replace(mission, aircraft=replace(full, auto_fuel=False, fuel_mass=1e9))
    best = hemsim.simulate(mission)
    for name in ("constant-mass", "open-loop", "cdcs", "peak-shaving", "ecms"):
        rival = hemsim.simulate(mission, name)
        if rival.status != "infeasible":
            assert best.status == "ok", name
            size = abs(rival.objective_value) + best.fuel_kg
            assert best.objective_value <= rival.objective_value + 2e-6 * size, name


@pytest.mark.parametrize("strategy", HYBRID_STRATEGIES)
@pytest.mark.parametrize("name", ["auto-fuel", "electric-taxi", "electric", "turboelectric"])
def test_every_strategy_keeps_just_what_the_reserves_need(name, strategy):
    result = hemsim.simulate(operation(name), strategy)
    summary = result.summary()
    assert summary["status"] == "ok"
    assert summary["objective_value"] == pytest.approx(float(ANSWERS[name]["objective"]), rel=0.02)
    if result.mission.powertrain.hybrid:
        assert result.trace.soc[-1] == pytest.approx(0.15, abs=1e-5)
    if name == "auto-fuel":
        needed = 1.05 * summary["fuel_kg"] + summary["reserve_fuel_kg"] + 40
        assert summary["fuel_loaded_kg"] == pytest.approx(needed, rel=1e-7)
        assert summary["takeoff_mass_kg"] == pytest.approx(7100 + needed, rel=1e-8)


def test_a_users_strategy_is_told_what_the_reserves_need():
    class Steady:
        name = "steady"

        def start(self, forecast):
            usable = forecast.initial_energy - forecast.final_energy
            self.left, self.durations = forecast.final_energy, forecast.durations
            self.power = usable / (forecast.steps * forecast.step_duration)

        def battery_power(self, state):
            spare = (state.energy - self.left) / self.durations[state.step]
            return min(max(2 * self.power, state.least_power), spare)

    result = hemsim.simulate(operation(), pilot := Steady())
    assert result.status == "ok" and np.ptp(pilot.durations) > 40
    assert result.trace.soc[-1] == pytest.approx(0.15, abs=1e-7)


@pytest.mark.parametrize("strategy", ["admm", "cdcs", "ecms"])
@pytest.mark.parametrize("bias", ["-5 %", "3 %"])
def test_a_disturbed_block_still_leaves_the_reserves_flyable(strategy, bias):
    result = hemsim.simulate(operation("reserves", {"disturbance.demand_bias": bias}), strategy)
    assert result.status == "ok" and result.trace.soc[-1] < 0.152
    calm, first = hemsim.simulate(operation(), strategy).trace, result.summary()["steps"]
    assert result.trace.drive_power_MW[first] == pytest.approx(calm.drive_power_MW[first], rel=3e-3)


def test_a_disturbed_flight_may_burn_the_contingency_and_no_more():
    calm = hemsim.simulate(operation("auto-fuel")).summary()
    little, much = (
        hemsim.simulate(operation("auto-fuel", {"disturbance.demand_bias": bias}))
        for bias in ("2 %", "10 %")
    )
    assert little.status == "ok" and little.summary()["fuel_loaded_kg"] == calm["fuel_loaded_kg"]
    assert [each.key for each in much.violations] == ["reserves.contingency"]


def test_reserves_that_only_a_lighter_aircraft_can_fly():
    changes = {
        "flight.segments.1.takeoff.power": "100 W/kg",
        "flight.segments.2.climb.rate": "3 m/s",
    }
    free = hemsim.simulate(operation("reserves-series", changes))
    rating = 1e6 * np.nanmax(free.trace.shaft_demand_MW) * (1 - 1e-3)
    changes["powertrain.motor.rating"] = f"{rating} W"
    result = hemsim.simulate(operation("reserves-series", changes))
    assert result.status == "ok" and result.final_soc > free.final_soc + 0.05
    assert examine_operation(result.mission, as_solution(result)) == ("optimal", "")


def test_a_reserve_that_cannot_be_flown_exits_3_and_says_so(run):
    done = run("simulate", OPERATIONS / "too-little-for-reserves.yaml", "--json")
    (broken,) = json.loads(done.stdout)["violations"]
    assert done.exit_code == 3 and "The reserves cannot be flown" in done.stderr
    assert (broken["segment"], broken["reserve"]) == ("reserve hold", True)
    assert broken["key"] == "powertrain.turbine.rating"


@pytest.mark.parametrize(
    ("name", "changes", "key", "words"),
    [
        ("auto-fuel", {"aircraft.fuel_capacity": "450 l"}, "aircraft.fuel_capacity", "tanks were"),
        ("reserves", {"aircraft.fuel_mass": "340 kg"}, "reserves.contingency", "below the reserve"),
        ("least-cost", {"aircraft.fuel_mass": "175 kg"}, "aircraft.fuel_mass", "objective: fuel"),
        (
            "electric",
            {"powertrain.battery.max_discharge_power": "0.7 C"},
            "powertrain.battery.max_discharge_power",
            "'climb'",
        ),
        (
            "electric",
            {"flight.segments.1.cruise.distance": "900 km"},
            "powertrain.battery.mass",
            "used up",
        ),
        (
            "conventional",
            {"flight.segments.0.taxi.turbine": "off"},
            "flight.segments.0.taxi.turbine",
            "turbine off",
        ),
        (
            "reserves",
            {"reserves.segments.2.hold.cl_max": 0.5},
            "reserves.segments.2.hold.cl_max",
            "above 0.5",
        ),
    ],
)
def test_a_broken_limit_names_its_key(name, changes, key, words):
    first = hemsim.simulate(operation(name, changes)).violations[0]
    assert first.key == key and words in first.message and first.segment in first.message


def test_the_trace_runs_on_through_the_reserves():
    result = hemsim.simulate(operation("electric-taxi"))
    trace, summary, block = result.trace, result.summary(), result.summary()["steps"]
    assert trace.reserve.tolist() == [0] * block + [1] * (len(trace.reserve) - block)
    assert (trace.time_s[block], trace.fuel_used_kg[block]) == (
        summary["block_time_s"],
        result.fuel_kg,
    )
    assert sum(each["fuel_kg"] for each in summary["segments"]) == pytest.approx(result.fuel_kg)
    taxi = np.isin(trace.segment, ("taxi", "taxi 2"))
    assert not trace.fuel_flow_kg_s[taxi].any() and not trace.turbines_running[taxi].any()
    assert trace.tas_m_s[[0, 5, 6, block - 1, block]].tolist() == [0, 0, 92, 0, 85]


def test_hover_follows_momentum_theory_at_the_flown_mass():
    changes = {"flight.segments.0.hover.to": "150 m", "powertrain.motor.rating": "900 kW"}
    trace = hemsim.simulate(operation("hover", changes)).trace
    for row, climb, height in ((0, 2.0, 75), (-2, 0.0, 0)):
        weight, density = 9.80665 * trace.mass_kg[row], 1.225 * (1 - 2.25577e-5 * height) ** 4.25588
        ideal = weight * (climb / 2 + np.sqrt(climb**2 / 4 + weight / (2 * density * 210)))
        assert 2e6 * trace.shaft_demand_MW[row] == pytest.approx(ideal / 0.72, rel=1e-5)


def test_totals_add_the_grid_to_the_fuel():
    prices = {"fuel_price": "$0.72/l", "electricity_price": "0.2 USD/kWh", "grid_co2": "250 g/kWh"}
    changes = {"accounting": {**prices, "charging_efficiency": "90 %"}}
    summary = hemsim.simulate(operation("reserves", changes)).summary()
    fuel, kilowatt_hours = summary["fuel_kg"], summary["battery_energy_MJ"] / 3.6 / 0.9
    assert summary["cost"] == pytest.approx(0.9 * fuel + 0.2 * kilowatt_hours)
    assert summary["total_co2_kg"] == pytest.approx(3.16 * fuel + 0.25 * kilowatt_hours)
    assert summary["total_energy_MJ"] == pytest.approx(43 * fuel + 3.6 * kilowatt_hours)
    bare = hemsim.simulate(operation()).summary()
    assert (bare["cost"], bare["total_co2_kg"]) == (None, None)


@pytest.mark.parametrize("strategy", ["admm-paper", "ecms", "constant-mass"])
def test_a_priced_battery_is_not_used_up(strategy):
    result = hemsim.simulate(operation("least-cost"), strategy)
    assert result.status == "ok" and result.final_soc > 0.2
    assert result.objective_value == pytest.approx(213.1823, rel=3e-4)


def test_an_electric_aircraft_speaks_of_energy(run):
    done = run("simulate", OPERATIONS / "electric.yaml", "--out", "out")
    assert done.exit_code == 0 and "1209.0 MJ" in done.stdout and "uel" not in done.stdout
    assert {row["fuel_used_kg"] for row in read_csv("out/trace.csv")} == {"0.0"}
    refused = run("compare", OPERATIONS / "electric.yaml", "--strategies", "conventional")
    assert refused.exit_code == 2 and "no turbine" in refused.stderr


def test_a_margin_that_cannot_be_kept_is_eased_with_a_warning():
    eased, rule = (hemsim.simulate(operation("late-climb"), name) for name in ("admm", "cdcs"))
    assert eased.status == "ok" and 164.94 < eased.fuel_kg < 165.2 < rule.fuel_kg
    assert "solver.demand_margin could not be kept" in eased.warnings[0]


def test_a_margin_that_the_battery_cannot_afford_is_shared_out():
    changes = {"solver.demand_margin": "30 %", "disturbance.demand_bias": "2 %"}
    result = hemsim.simulate(operation("small-turbine", changes))
    assert result.status == "ok" and "could not be kept" in result.warnings[0]


def test_a_solve_with_no_plan_is_never_ok():
    """The forecast cannot be flown, but the real demand is lower."""
    changes = {"disturbance.demand_bias": "-15 %", "powertrain.motor.power_range": "[0 kW, 370 kW]"}
    result = hemsim.simulate(operation("late-climb", {**changes, "solver.demand_margin": 0}))
    assert (result.status, result.violations) == ("not_converged", ())
    assert "found no plan" in result.warnings[0]


def test_a_trace_shares_no_array_with_anything():
    mission = operation()
    result = hemsim.simulate(mission)
    before = result.summary()
    columns = [each for each in vars(result.trace).values() if isinstance(each, np.ndarray)]
    assert not any(np.shares_memory(a, b) for a in columns for b in columns if a is not b)
    for column in columns:
        column *= 0.9
    again = hemsim.simulate(mission).summary()
    assert result.summary() == before and {**again, "solver": 0} == {**before, "solver": 0}
