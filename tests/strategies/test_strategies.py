import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hemsim
from tests.support import case
from verification.random_missions.power_splits import random_mission

RIVALS = ("constant-mass", "open-loop", "cdcs", "peak-shaving", "ecms")
NOISE = {"disturbance": {"demand_noise": "3 %", "demand_bias": "1 %", "seed": 7}}


@settings(max_examples=200)
@given(st.integers(0, 100_000))
def test_no_strategy_beats_admm(seed):
    mission = random_mission(seed, 40)
    best = hemsim.simulate(mission)
    for name in RIVALS:
        rival = hemsim.simulate(mission, name)
        if rival.status != "infeasible":
            assert best.status == "ok", name
            assert (
                best.fuel_kg <= rival.fuel_kg * (1 + 1e-6) + 1e-12 * mission.aircraft.takeoff_mass
            ), name


def test_nor_does_the_papers_iteration():
    assert hemsim.simulate(case()).fuel_kg <= hemsim.simulate(case(), "admm-paper").fuel_kg * (
        1 + 1e-6
    )


@pytest.mark.parametrize("strategy", ["peak-shaving", "ecms", "cdcs", "open-loop"])
@pytest.mark.parametrize("name", ["paper-parallel", "paper-series", "lossless-battery"])
def test_each_rule_just_uses_the_battery_up(name, strategy):
    result = hemsim.simulate(case(name), strategy)
    assert result.status == "ok"
    assert result.final_soc == pytest.approx(0.2, abs=1e-5)


def test_peak_shaving_holds_the_turbine_at_its_threshold():
    trace = hemsim.simulate(
        case(overrides={"rules.peak_shaving_threshold": "3 MW"}), "peak-shaving"
    ).trace
    expected = np.clip(trace.drive_power_MW[:-1], 0, 3)
    assert trace.turbine_power_MW[:-1] == pytest.approx(expected, abs=1e-9)


def test_ecms_draws_the_power_whose_value_is_its_price():
    trace = hemsim.simulate(case(overrides={"rules.ecms_price": "0.0815 kg/MJ"}), "ecms").trace
    # β1·(1 − 2·(R/U²)·P_b) = price
    assert trace.battery_power_MW[10] == pytest.approx((1 - 0.0815 / 0.0821) / (2 * 0.035 / 2.25))


def test_every_strategy_meets_the_same_disturbance():
    mission = case(overrides=NOISE)
    calm = hemsim.simulate(case()).trace.drive_power_MW[:40]
    factors = mission.disturbance.demand_factors(mission.steps.durations)[:40]
    for name in ("admm", *RIVALS, "conventional"):
        drive = hemsim.simulate(mission, name).trace.drive_power_MW[:40]
        assert drive / calm == pytest.approx(factors, rel=0.01)
    assert np.ptp(factors) > 0.05


def test_the_planner_cannot_see_ahead():
    calm = hemsim.simulate(case(), "open-loop")
    blind = hemsim.simulate(case(overrides=NOISE), "open-loop")
    assert blind.summary()["predicted_fuel_kg"] == calm.summary()["predicted_fuel_kg"]
    assert blind.summary()["solver"]["solves"] == 1
    assert blind.fuel_kg != pytest.approx(calm.fuel_kg, rel=1e-3)


def test_a_margin_keeps_enough_in_hand_for_a_limited_climb():
    late_climb = [
        {"time": "0 s", "altitude": "0 m", "tas": "190 m/s"},
        {"time": "3000 s", "altitude": "0 m"},
        {"time": "3600 s", "altitude": "9000 m"},
    ]
    changes = {
        "flight.waypoints": late_climb,
        "flight.interpolation": "linear",
        "powertrain.turbine.power_range": "[0 MW, 2.7 MW]",
        "disturbance.demand_bias": "3 %",
    }
    assert hemsim.simulate(case("full-hour", changes)).status == "infeasible"
    assert (
        hemsim.simulate(case("full-hour", {**changes, "solver.demand_margin": "4 %"})).status
        == "ok"
    )


def test_replanning_less_often():
    summary = hemsim.simulate(
        case("full-hour-10s", {"simulation.replan_interval": "5 min"})
    ).summary()
    assert summary["solver"]["solves"] == 12
    assert summary["fuel_kg"] == pytest.approx(2095.2253, rel=1e-6)


def test_a_warm_start_rarely_iterates():
    solver = hemsim.simulate(case("full-hour-10s", NOISE)).summary()["solver"]
    assert solver["solves"] == 360 and solver["iterations"] < 120


def test_a_larger_battery_makes_a_heavier_aircraft():
    build_up = {"aircraft.empty_mass": "24 t", "aircraft.payload": "6 t"}
    assert case(overrides=build_up).aircraft.takeoff_mass == 42000
    larger = case(overrides={**build_up, "powertrain.battery.mass": "2500 kg"})
    assert larger.aircraft.takeoff_mass == 44000
