"""The worst case: its floor and its caps, its verdict, its fuel and its guarantee."""

import math

import numpy as np
import pytest

import hemsim
from hemsim.strategies import HINDSIGHT, NAMES, REFERENCE
from tests.simulation import test_actual
from tests.simulation.test_actual import AUTO, Spy, commuter
from tests.simulation.test_service_cases import load
from tests.simulation.test_stepping import close_the_loop
from tests.support import MISSIONS
from verification.stress.worst_case import judge

HARDEST = {
    "aircraft": {"polar": {"cd0": 0.032}},
    "powertrain": {
        "battery": {"health": {"capacity": "83 %", "resistance": "160 %"}},
        "turbine": {"health": {"power": "92 %", "fuel_flow": "104 %"}},
    },
    "disturbance": {"soc_error": "4 %", "demand_bias": "7 %"},
}
# `open-loop` ignores every measurement, and `conventional` has no battery to fly this mission with.
UNGUARDED = (HINDSIGHT, REFERENCE, "open-loop", "conventional")


def limits_broken(result):
    return {each.limit for each in result.violations}


# The guarantee


@pytest.mark.parametrize("strategy", [name for name in NAMES if name not in UNGUARDED])
def test_each_strategy_flies_the_worst_case_only_if_it_has_one(strategy):
    kept = hemsim.simulate(commuter({"worst_case": HARDEST, "actual": HARDEST}), strategy)
    assert kept.violations == ()
    assert hemsim.simulate(commuter({"actual": HARDEST}), strategy).violations


def test_a_flight_that_is_harder_than_its_worst_case_is_told_so():
    mild = {"disturbance": {"demand_bias": "0.1 %"}}
    harder = hemsim.simulate(commuter({"worst_case": mild, "actual": HARDEST}))
    covered = hemsim.simulate(commuter({"worst_case": HARDEST, "actual": HARDEST}))
    told = [any("harder than worst_case" in n for n in each.notes) for each in (harder, covered)]
    assert told == [True, False]


@pytest.mark.parametrize("name", ["worst-hover", "worst-hot", "worst-real-cell"])
@pytest.mark.parametrize("strategy", ["admm", "cdcs"])
def test_hover_heat_and_a_real_cell_keep_their_limits(name, strategy):
    pack = {"actual.powertrain.battery.health": {"capacity": "83 %", "resistance": "160 %"}}
    assert hemsim.simulate(load(name, pack), strategy).violations == ()
    assert hemsim.simulate(load(name, {**pack, "worst_case": None}), strategy).violations


def test_a_full_battery_cannot_be_charged_to_lighten_the_worst_case():
    climb = {"to": "450 m AGL", "gradient": "6 %", "tas": "58 m/s", "extra_drag": 0.02}
    go_around = {"name": "go-around", "lose": "system", "after": "descent"}
    charging = {
        "powertrain.topology": "series",
        "powertrain.shared_bus": True,
        "powertrain.generator.efficiency": 0.96,
        "powertrain.turbine.rating": "900 kW",
        "powertrain.motor.rating": "900 kW",
        "powertrain.battery.max_charge_power": "2 C",
        "failures": [{**go_around, "segments": [{"climb": climb}]}],
    }
    verdicts = []
    for payload in 2750, 2800, 2850:  # the motor is too weak for the go-around from about 2770 kg
        heavy = {"aircraft": {"payload": f"{payload} kg"}}
        result = hemsim.simulate(commuter({**charging, "worst_case": heavy, "actual": heavy}))
        assert bool(result.own_violations) == bool(result.worst_case.violations)
        verdicts.append(result.status)
    assert verdicts == ["ok", "infeasible", "infeasible"]


# Seed 38 has a propeller map and a failure, 74 has stops, 173 hovers, 198 has a real cell, 212 is
# tight, 261 charges, 190 is conventional and 296 turboelectric.
# In 464 a full battery cannot be charged, and in 514 cdcs would hold it back.
@pytest.mark.parametrize("seed", [38, 74, 173, 190, 198, 212, 261, 296, 464, 514])
def test_no_aircraft_within_a_random_worst_case_breaks_a_limit(seed):
    verdict = judge(seed)
    assert verdict.faults == []
    assert verdict.counts["flights under the guarantee"] > 0
    assert verdict.counts["of which broke a limit without it"] > 0


@pytest.mark.parametrize("strategy", ["admm", "cdcs"])
def test_a_controller_that_is_called_more_often_keeps_the_guarantee(strategy):
    controller = hemsim.Controller(commuter({"worst_case": HARDEST}), strategy)
    finer = commuter({"actual": HARDEST, "simulation.step": "50 s"})
    result, commands = close_the_loop(controller, hemsim.Plant(finer, controller))
    assert len(commands) > 2 * commuter().steps.block
    assert result.violations == ()


# The verdict


def test_a_worst_case_that_cannot_be_flown_says_so():
    summary = hemsim.simulate(load("worst-too-much")).summary()
    assert summary["status"] == summary["worst_case"]["status"] == "infeasible"
    assert summary["worst_case"]["margins"]["battery_energy"]["margin"] < 0
    assert summary["violations"]
    for each in summary["violations"]:
        assert each["worst_case"]
        assert each["message"].startswith("The worst case cannot be flown.")


def test_the_worst_cases_margins_are_tighter_than_the_flights():
    summary = hemsim.simulate(load("worst-everything", {"aircraft.fuel_mass": "260 kg"})).summary()
    for name in "fuel", "motor_power", "battery_power", "battery_energy":
        worst, own = summary["worst_case"]["margins"][name], summary["margins"][name]
        assert 0 < worst["margin"] < own["margin"]


def test_a_heavier_worst_case_must_keep_the_limits_on_mass():
    limited = {"aircraft.max_takeoff_mass": "7750 kg", "aircraft.max_landing_mass": "7650 kg"}
    assert hemsim.simulate(commuter(limited)).status == "ok"
    heavier = hemsim.simulate(commuter({**limited, "worst_case.aircraft.payload": "1800 kg"}))
    assert limits_broken(heavier) == {"takeoff_mass", "landing_mass"}


@pytest.mark.parametrize(("bound", "is_noted"), [("2 %", True), ("12 %", False)])
def test_noise_that_passes_the_bound_is_noted(bound, is_noted):
    noisy = {"disturbance.demand_noise": "3 %", "worst_case.disturbance.demand_bias": bound}
    notes = " ".join(hemsim.simulate(commuter(noisy), "cdcs").notes)
    assert ("The worst case does not cover this flight" in notes) is is_noted


# The fuel


@pytest.mark.parametrize("strategy", ["admm", "least-load", "cdcs"])
def test_an_automatic_load_is_just_what_the_worst_case_needs(strategy):
    plain = hemsim.simulate(commuter(AUTO), strategy).summary()
    keys = {**AUTO, "worst_case": HARDEST, "actual": HARDEST}
    flown = hemsim.simulate(commuter(keys), strategy).summary()
    assert flown["violations"] == []
    assert flown["fuel_loaded_kg"] > 1.1 * plain["fuel_loaded_kg"]
    assert flown["margins"]["fuel"]["share"] < 0.015


def test_with_stops_the_trial_burns_what_the_worst_case_does():
    worn = {"powertrain": {"battery": {"health": {"capacity": "80 %"}}}}
    keys = {"actual": worn, "worst_case": worn}
    keys |= {"simulation.step": "300 s", "aircraft.fuel_mass": "220 kg"}
    summary = hemsim.simulate(MISSIONS / "range-extender.yaml", overrides=keys).summary()
    assert summary["violations"] == []
    assert summary["turbine_starts"] > 1
    flown, foreseen = summary["margins"]["fuel"], summary["worst_case"]["margins"]["fuel"]
    assert 0 < flown["margin"] - foreseen["margin"] < 0.05 * summary["fuel_kg"]


def test_a_worst_case_within_the_contingency_adds_no_fuel():
    plain = hemsim.simulate(commuter(AUTO)).summary()
    thirsty = {"worst_case.powertrain.turbine.health.fuel_flow": "101 %"}
    kept = hemsim.simulate(commuter(AUTO | thirsty)).summary()
    assert kept["fuel_loaded_kg"] == pytest.approx(plain["fuel_loaded_kg"], rel=1e-3)


def test_a_fixed_load_that_is_short_for_the_worst_case_is_infeasible():
    short = {"aircraft.fuel_mass": "200 kg"}
    assert hemsim.simulate(commuter(short)).status == "ok"
    result = hemsim.simulate(commuter({**short, "worst_case": HARDEST}))
    assert [(each.limit, each.worst_case) for each in result.violations] == [
        ("fuel_exhausted", True)
    ]


def test_a_worst_case_may_not_burn_a_contingency_that_was_never_loaded():
    short = {"aircraft.fuel_mass": "190 kg", "worst_case.aircraft.polar.cd0": 0.0281}
    summary = hemsim.simulate(commuter(short)).summary()
    assert {each["limit"] for each in summary["violations"]} == {"fuel_reserve"}
    assert summary["worst_case"]["status"] == "infeasible"


# The reference


def test_the_reference_takes_the_bounds_and_its_own_worst_case():
    def fuel_margin(changes):
        mission = commuter({**test_actual.REFERENCE, **changes})
        return hemsim.simulate(mission, "reference").summary()["worst_case"]["margins"]["fuel"]

    tanks = {"reference.aircraft.fuel_mass": "400 kg"}
    bounds = {**tanks, "worst_case.disturbance": HARDEST["disturbance"]}
    own = {**bounds, "reference.worst_case.aircraft.polar.cd0": 0.032}
    assert fuel_margin({**tanks, "worst_case": HARDEST}) == fuel_margin(bounds)
    assert fuel_margin(own)["margin"] < fuel_margin(bounds)["margin"]


# A user's own strategy


class Greedy(Spy):
    """It draws all that it can, or all that is safe."""

    def __init__(self, is_careful):
        super().__init__()
        self._is_careful = is_careful

    def battery_power(self, state):
        return self.forecasts[-1].safe_power(math.inf) if self._is_careful else math.inf


def test_safe_power_gives_any_strategy_the_guarantee():
    mission = commuter({"worst_case": HARDEST, "actual": HARDEST})
    assert hemsim.simulate(mission, Greedy(is_careful=True)).violations == ()
    assert hemsim.simulate(mission, Greedy(is_careful=False)).violations


def test_a_forecast_gives_the_cap_that_a_flight_keeps():
    spy = Spy()
    hemsim.simulate(load("worst-hot"), spy)
    forecast, flight = spy.forecasts[-1], hemsim.simulate(load("worst-hot")).trajectory
    ends = flight.log[1 : forecast.steps + 1]
    assert np.min(forecast.worst_case_temperature - ends["temperature"]) == pytest.approx(
        0, abs=0.5
    )
    assert forecast.worst_case_temperature.max() < 273.15 + 45


def test_a_forecast_gives_the_floor_that_a_flight_keeps():
    spy = Spy()
    hemsim.simulate(load("worst-gauge"), spy)
    forecast, flight = spy.forecasts[-1], hemsim.simulate(load("worst-gauge")).trajectory
    spare = flight.log["energy"][1 : forecast.steps + 1] - forecast.worst_case_energy
    assert spare.min() / forecast.initial_energy == pytest.approx(0, abs=0.005)


def test_with_no_worst_case_a_forecast_asks_nothing():
    spy = Spy()
    hemsim.simulate(commuter(), spy)
    forecast = spy.forecasts[-1]
    assert forecast.worst_case_energy.tolist() == [0.0] * forecast.steps
    assert forecast.worst_case_temperature.tolist() == [math.inf] * forecast.steps
    assert forecast.safe_power(1e9) == 1e9
