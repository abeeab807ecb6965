import json

import numpy as np
import pytest

import hemsim
from hemsim.simulation import constraints
from hemsim.simulation.violation import Breach
from tests.support import MISSIONS, PLAIN, case, operation
from verification.random_missions.whole_flights import random_operation

TURBINE = "powertrain.turbine.power_range"
SHORT = ("power_shortfall", "battery_empty", "final_soc")
CAUSES = {
    "fuel": ("fuel_exhausted", "fuel_reserve"),
    **dict.fromkeys(("turbine_power", "motor_power", "battery_power", "battery_energy"), SHORT),
}


def margins(mission, strategy=None):
    return hemsim.simulate(mission, strategy).summary()["margins"]


@pytest.mark.parametrize("strategy", ["admm", "cdcs"])
def test_a_margin_is_below_zero_exactly_when_its_limit_is_broken(strategy):
    seen = set()
    for seed in range(60):
        result = hemsim.simulate(random_operation(seed, 60), strategy)
        found = result.summary()["margins"]
        json.dumps(found, allow_nan=False)
        negative = [
            CAUSES.get(limit, (limit,)) for limit, each in found.items() if each["margin"] < 0
        ]
        broken = {each.limit for each in result.violations}
        assert all(broken.intersection(causes) for causes in negative), seed
        assert broken <= {limit for causes in negative for limit in causes}, seed
        seen.add(result.status)
    assert seen >= {"ok", "infeasible"}


def test_margins_follow_from_the_trace():
    result = hemsim.simulate(hemsim.load_mission(PLAIN / "starter.yaml"))
    found, trace = result.summary()["margins"], result.trace
    assert found["takeoff_mass"]["margin"] == pytest.approx(8618 - trace.mass_kg[0])
    assert found["fuel"]["margin"] == pytest.approx(1900 - result.summary()["fuel_loaded_kg"])
    # At take-off, 165 W/kg and the accessories, less the turbine's 580 kW, fall to the motor.
    beyond = 165 * trace.mass_kg[trace.segment.index("takeoff")] / 2 + 10e3 - 580e3
    assert found["motor_power"]["margin"] == pytest.approx((300e3 - beyond) / 1e6, rel=1e-5)
    assert found["motor_power"]["segment"] == "takeoff"
    assert found["motor_power"]["key"] == "powertrain.motor.rating"


def test_an_electric_aircraft_has_what_it_lands_with():
    result = hemsim.simulate(mission := operation("electric"))
    battery = mission.powertrain.battery
    floor = (mission.reserves.final_soc or battery.soc_range[0]) * battery.capacity / 1e6
    left = result.summary()["margins"]["battery_energy"]["margin"]
    assert left == pytest.approx(result.trace.battery_energy_MJ[-1] - floor)


def test_energy_passes_through_zero_though_every_plan_uses_the_battery_up():
    flights = [
        case(overrides={TURBINE: f"[0 MW, {most} MW]"}) for most in np.arange(1.5, 2.5, 0.02)
    ]
    rises = np.diff(left := [margins(each)["battery_energy"]["margin"] for each in flights])
    assert left[0] < 0 < left[-1]
    assert rises.min() > 0 and rises.max() < 0.1 * (left[-1] - left[0])


def test_a_new_limit_is_one_entry(monkeypatch):
    monkeypatch.setitem(constraints.LIMITS, "ceiling", None)  # so that it is removed afterward

    @constraints.limit("ceiling", "Ceiling", "km", 1e3)
    def ceiling(flight):
        breach = Breach("ceiling", 1.0, "km", "flight", "It flies too high.")
        yield constraints.Row("flight", 2e3, 2e3 - flight.mission.steps.altitude, lambda: breach)

    result = hemsim.simulate(MISSIONS / "paper-parallel.yaml")
    highest = result.trace.altitude_m.max()
    assert result.status == "infeasible"
    assert [each.message for each in result.violations] == ["It flies too high. See flight."]
    assert result.summary()["margins"]["ceiling"]["margin"] == pytest.approx(2 - highest / 1e3)
