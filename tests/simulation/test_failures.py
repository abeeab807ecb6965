"""Failures: against IPOPT's answers, closed forms, and every branch flown on its own."""

import json
import random

import numpy as np
import pytest

import hemsim
from hemsim.planning import branches
from hemsim.strategies import NAMES
from tests.support import ROOT, read_csv

DESIGN_CASES = ROOT / "tests" / "data" / "design-cases"
ANSWERS = {row["case"]: row for row in read_csv(DESIGN_CASES / "failures.csv")}
STOPS = {"powertrain.turbine.shutdown": "{start_fuel: 1 kg, min_time: 3 min}"}


def load(name, overrides=None):
    return hemsim.load_mission(DESIGN_CASES / f"{name}.yaml", overrides)


def every_branch(result, less=0.0):
    """Each as a mission of its own, from the flight's state with `less` J of charge."""
    mission, trace = result.mission, result.trace
    for failure in mission.failures:
        for edge in mission.edges(failure):
            energy = np.nan_to_num(trace.battery_energy_MJ[edge]) * 1e6 - less
            if branch := mission.branch(failure, edge, trace.mass_kg[edge], energy):
                yield hemsim.simulate(branch)


@pytest.mark.parametrize("name", ANSWERS)
def test_the_optimum_is_ipopts(name):
    summary, answer = hemsim.simulate(load(name)).summary(), ANSWERS[name]
    json.dumps(summary, allow_nan=False)
    assert summary["status"] == answer["status"]
    if answer["status"] == "ok":
        assert summary["objective_value"] == pytest.approx(float(answer["objective"]), rel=3e-4)
        assert summary["takeoff_mass_kg"] == pytest.approx(
            float(answer["takeoff_mass_kg"]), abs=0.1
        )


@pytest.mark.parametrize("strategy", sorted({*NAMES} - {"reference", "conventional"}))
@pytest.mark.parametrize("name", ["go-around", "emergency-charge"])
def test_every_strategy_keeps_just_the_charge_that_the_branches_need(name, strategy):
    result = hemsim.simulate(load(name), strategy)
    assert result.status == "ok"
    assert all(each.status == "ok" for each in every_branch(result))
    capacity = result.mission.powertrain.battery.capacity
    assert any(each.violations for each in every_branch(result, less=1e-4 * capacity))


def test_a_branch_on_batteries_alone_needs_its_power_times_its_time():
    lossless = {"powertrain.battery.cell": None, "powertrain.battery.resistance": "0 ohm"}
    lossless["powertrain.battery.voltage"] = "800 V"
    taxi = [{"taxi": {"duration": "10 min", "power": "380 kW"}}]
    failure = {"name": "tow", "lose": "turbine", "count": 2, "after": "descent", "segments": taxi}
    result = hemsim.simulate(load("both-turbines-out", lossless | {"failures": [failure]}))
    battery, (check,) = result.mission.powertrain.battery, result.failures
    drawn = (190e3 / 0.95 + 12e3) * 600
    assert check.floor[1] == pytest.approx([0.15 * battery.capacity + drawn])


def random_failure(seed):
    draw = random.Random(seed)
    name = draw.choice(["go-around", "turbine-out-shared-bus", "fuel-for-a-diversion"])
    where = draw.choice(["takeoff", "climb", "cruise", "descent", "reserve hold"])
    speed = f"{draw.uniform(60, 85)} m/s"
    failure = {
        "name": "random",
        "lose": draw.choice(["system", "turbine", "battery", "fan"]),
        draw.choice(["after", "during"]): where,
        "segments": [
            {"climb": {"to": "600 m", "gradient": f"{draw.uniform(2, 12)} %", "tas": speed}},
            {"descent": {"to": "900 m", "rate": "2 m/s", "tas": speed}},
            {"hold": {"duration": f"{draw.uniform(300, 2400)} s", "tas": speed}},
        ],
    }
    changes = {
        "powertrain.turbine.rating": f"{draw.uniform(380, 560)} kW",
        "powertrain.battery.max_charge_power": draw.choice(["0 C", "1 C"]),
        "simulation.step": "150 s",
    }
    return load(name, changes | {"failures": [failure]}), load(name, changes | {"failures": None})


def test_a_failure_never_lowers_the_optimum_and_under_ok_every_branch_flies():
    statuses, dearer = [], 0
    for seed in range(30):
        result, plain = map(hemsim.simulate, random_failure(seed))
        statuses.append(result.status)
        assert not any("quadratic in mass" in each for each in result.warnings), seed
        flown = [each.status == "ok" for each in every_branch(result)]
        assert all(flown) == (not any(each.failure for each in result.violations)), seed
        assert any(row.least < 0 for row in result.constraints) == bool(result.violations), seed
        if result.status == "ok":
            assert result.fuel_kg >= plain.fuel_kg * (1 - 2e-6), seed
            dearer += result.fuel_kg > plain.fuel_kg * 1.001
    assert set(statuses) == {"ok", "infeasible"} and dearer >= 3


@pytest.mark.parametrize("strategy", ["admm", "cdcs"])
@pytest.mark.parametrize("changes", [STOPS, {"disturbance.demand_noise": "3 %"}])
def test_branches_fly_after_stops_and_disturbances(strategy, changes):
    result = hemsim.simulate(load("go-around", changes), strategy)
    assert result.status == "ok"
    assert all(each.status == "ok" for each in every_branch(result))


def test_stopped_turbines_burn_their_start_fuel_in_a_branch():
    def branch_fuel(start_fuel):
        changes = {"powertrain.turbine.shutdown": {"start_fuel": start_fuel}}
        changes["flight.segments.4.descent.turbine"] = "off"
        result = hemsim.simulate(load("go-around", changes), "ecms")
        return result.failures[0].critical.trajectory.block_fuel

    # One turbine starts, and the aircraft is then a little lighter.
    assert 2.95 < branch_fuel("3 kg") - branch_fuel("0 kg") < 3


def test_a_branch_that_only_a_lighter_aircraft_can_fly_is_met_by_burning_fuel():
    def fly(rating, strategy=None):
        changes = {"powertrain.turbine.rating": f"{rating} kW", "failures.0.lose": "battery"}
        changes |= {"failures.0.count": 2, "failures.0.segments.0.climb.gradient": "9 %"}
        return hemsim.simulate(load("go-around", changes), strategy)

    low, high = 300.0, 600.0
    while high - low > 0.02:
        middle = (low + high) / 2
        low, high = (middle, high) if fly(middle).violations else (low, middle)
    tight = fly(high + 0.2)
    assert tight.status == "ok" and all(each.status == "ok" for each in every_branch(tight))
    assert tight.fuel_kg > 1.1 * fly(high + 10).fuel_kg
    assert fly(high + 0.2, "cdcs").violations[0].failure == "go-around"


def test_batches_change_nothing(monkeypatch):
    whole = hemsim.simulate(load("emergency-charge")).summary()
    monkeypatch.setattr(branches, "_BATCH_STEPS", 50)
    split = hemsim.simulate(load("emergency-charge")).summary()
    assert split["fuel_kg"] == pytest.approx(whole["fuel_kg"], rel=1e-9)
    assert split["failures"][0]["time_s"] == whole["failures"][0]["time_s"]


@pytest.mark.parametrize(
    ("name", "changes", "limit", "words"),
    [
        ("take-off-too-weak", {}, "power_shortfall", "'engine out' cannot be flown from 460 s"),
        ("recharged-too-late", {}, "power_shortfall", "no turbine left and the battery used up"),
        ("fuel-for-a-diversion", {"aircraft.fuel_mass": "350 kg"}, "fuel_exhausted", "runs out"),
        (
            "fuel-for-a-diversion",
            {"aircraft.fuel_capacity": "350 kg"},
            "fuel_exhausted",
            "capacity",
        ),
        (
            "emergency-charge",
            {"failures.0.segments.1.cruise.cl_max": 0.58},
            "lift_coefficient",
            "1060 s",
        ),
    ],
)
def test_a_failure_that_cannot_be_flown_says_what_runs_out(name, changes, limit, words):
    result = hemsim.simulate(load(name, changes))
    (violation,), (failure,) = result.violations, result.summary()["failures"]
    assert violation.limit == limit and words in violation.message
    assert (failure["name"], failure["status"]) == (violation.failure, "infeasible")
    assert failure["margins"][failure["tightest"]]["margin"] < 0


def test_a_users_strategy_is_told_the_floors_and_held_to_them():
    class Greedy:
        name = "greedy"

        def __init__(self, heeds):
            self.heeds = heeds

        def start(self, forecast):
            needed = np.maximum.accumulate(forecast.failure_energy[::-1])[::-1] * self.heeds
            self.kept, self.durations = needed.clip(forecast.final_energy), forecast.durations

        def battery_power(self, state):
            return (state.energy - self.kept[state.step]) / self.durations[state.step]

    heeding = hemsim.simulate(load("go-around"), Greedy(True))
    assert heeding.status == "ok"
    kept = heeding.trace.soc[heeding.failures[0].critical.edge]
    (violation,) = hemsim.simulate(load("go-around"), Greedy(False)).violations
    assert violation.failure == "go-around" and f"It needs {100 * kept:.0f}." in violation.message


@pytest.mark.parametrize(
    ("limit", "mass"), [("zero_fuel_mass", 7100), ("landing_mass", 7800 - 164.0443)]
)
def test_mass_limits_are_checked_afterwards(limit, mass):
    for spare in (1, -1):
        result = hemsim.simulate(load("go-around", {f"aircraft.max_{limit}": f"{mass + spare} kg"}))
        assert result.summary()["margins"][limit]["margin"] == pytest.approx(spare, abs=1e-3)
        assert [(each.limit, each.reserve) for each in result.violations] == [(limit, False)] * (
            spare < 0
        )
        assert result.fuel_kg == pytest.approx(164.0443, abs=1e-3)
