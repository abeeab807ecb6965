"""The fuel load, and verdicts that depend on it."""

import pytest
from scipy.optimize import minimize_scalar

import hemsim
from hemsim.simulation.trials import FixedPoint
from hemsim.strategies.mpc import LeastLoad
from tests.support import ROOT
from verification.random_missions.mission_files import random_failures

ANSWERS = ROOT / "tests" / "data" / "faults" / "answers"
BIAS = {"disturbance.demand_bias": "2 %"}


def fly(name, overrides=None, strategy=None):
    return hemsim.simulate(hemsim.load_mission(ANSWERS / f"{name}.yaml", overrides), strategy)


def test_a_secant_step_solves_a_straight_need_at_once():
    load = FixedPoint(0.0, 1e9)
    for _ in range(2):
        load.learn_growth(need := 100 + 0.2 * load.value, resolution=0.0)
        load.move(need)
    assert load.value == pytest.approx(100 / 0.8)


@pytest.mark.parametrize("load", ["auto", "1900 kg"])
def test_contingency_that_was_never_loaded_is_not_excused(load):
    far = {"aircraft.payload": "0 kg", "flight.range": "2450 km", "aircraft.fuel_mass": load}
    for result in (fly("commuter", far), fly("commuter", far | BIAS)):
        assert [each.limit for each in result.violations] == ["fuel_reserve"]


def test_contingency_that_was_loaded_may_be_burnt():
    load = fly("commuter").summary()["fuel_loaded_kg"] + 0.01
    for given in ("auto", f"{load} kg"):
        result = fly("commuter", {"aircraft.fuel_mass": given} | BIAS)
        assert result.status == "ok"
        assert result.trajectory.fuel_needed > load


@pytest.mark.parametrize("name", ["dear-power", "small-tanks"])
def test_a_verdict_says_when_another_split_flies(name):
    result = fly(name)
    assert result.status == "infeasible"
    assert "the strategy least-load flies it" in result.violations[0].message
    assert fly(name, strategy="least-load").status == "ok"


def test_a_verdict_offers_no_split_that_fails_too():
    result = fly("dear-power", {"aircraft.max_takeoff_mass": "7000 kg"})
    assert result.status == "infeasible" and "least-load" not in result.violations[0].message


def test_no_other_charge_for_the_reserves_needs_less_fuel_on_board():
    mission = hemsim.load_mission(ANSWERS / "small-tanks.yaml", {"reserves.contingency": "5 %"})

    def needed(soc):
        class Keeping(LeastLoad):
            def charge_for_reserves(self, mission, floors):
                return soc * mission.powertrain.battery.capacity

        return hemsim.simulate(mission, Keeping()).trajectory.fuel_needed

    searched = minimize_scalar(needed, bounds=(0.15, 0.7), method="bounded")
    assert hemsim.simulate(mission, "least-load").trajectory.fuel_needed == pytest.approx(
        searched.fun, rel=3e-6
    )
    assert searched.fun < needed(0.15) - 1


def test_min_time_is_named_where_it_holds_the_turbines_off():
    assert fly("electric-taxi").status == "ok"
    segments = [
        {"taxi": {"duration": "1 min", "power": "90 kW", "turbine": "on"}},
        {"taxi": {"duration": "8 min", "power": "90 kW", "turbine": "off"}},
        {"takeoff": {"duration": "40 s", "power": "165 W/kg"}},
        {"cruise": {"tas": "180 kt"}},
    ]
    (first, *_) = fly("electric-taxi", {"flight.segments": segments}).violations
    assert first.key == "powertrain.turbine.shutdown.min_time"
    assert "held off by min_time" in first.message


@pytest.mark.parametrize("seed", [242, 412])
def test_a_failure_in_the_reserves_does_not_unsettle_an_automatic_load(seed):
    assert hemsim.simulate(random_failures(seed)).status == "ok"
