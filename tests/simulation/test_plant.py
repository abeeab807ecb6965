import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hemsim
from tests.support import MISSIONS, case
from verification.random_missions.power_splits import random_mission


class Asks:
    name = "asks"

    def __init__(self, watts):
        self.watts = watts

    def start(self, forecast):
        pass

    def battery_power(self, state):
        return self.watts(state)


@settings(max_examples=150)
@given(st.integers(0, 10_000))
def test_any_requests_keep_the_balances_and_the_battery_limits(seed):
    mission, dice = random_mission(seed, 40), np.random.default_rng(seed)
    wild = Asks(
        lambda state: dice.choice([-math.inf, math.inf, dice.normal() * state.shaft_demand])
    )
    trace, train = hemsim.simulate(mission, wild).trace, mission.powertrain
    flown = {name: values[:-1] for name, values in vars(trace).items()}
    size, step = np.abs(flown["shaft_demand_MW"]).max(), mission.steps.duration
    power = flown["battery_power_MW"]

    assert np.diff(trace.battery_energy_MJ) == pytest.approx(-step * power, abs=1e-8 * size * step)
    assert np.diff(trace.mass_kg) == pytest.approx(-step * flown["fuel_flow_kg_s"], abs=1e-9)
    low, high = train.battery.soc_range
    assert low - 1e-12 <= trace.soc.min() and trace.soc.max() <= high + 1e-12
    assert -train.battery.max_charge_power <= 1e6 * power.min() * (1 - 1e-12)
    assert 1e6 * power.max() <= train.battery.peak_power * (1 + 1e-12)
    if train.topology == "parallel":
        given_out = flown["turbine_power_MW"] + flown["motor_power_MW"] - flown["dumped_power_MW"]
        wanted = flown["shaft_demand_MW"] - flown["shortfall_MW"]
        assert given_out == pytest.approx(wanted, abs=1e-7 * size)


def test_stored_energy_is_never_dumped():
    trace = hemsim.simulate(case("battery-to-spare"), Asks(lambda _: math.inf)).trace
    assert np.nanmax(trace.dumped_power_MW) == 0
    assert np.nanmax(trace.turbine_power_MW) == 0


def test_free_energy_is_recovered_unasked():
    trace = hemsim.simulate(
        case("paper-windmilling", {"powertrain.battery.initial_soc": 0.5}), Asks(lambda _: 0)
    ).trace
    assert trace.soc[-1] > 0.53


def test_a_nan_request_is_refused():
    with pytest.raises(hemsim.InputError, match="NaN at step 0"):
        hemsim.simulate(case(), Asks(lambda _: math.nan))


@pytest.mark.parametrize(
    ("name", "changes", "limit", "key"),
    [
        ("turbine-too-small", {}, "power_shortfall", "powertrain.turbine.power_range"),
        ("battery-below-standing-loss", {}, "battery_empty", "powertrain.battery.mass"),
        (
            "paper-parallel",
            {"powertrain.battery.max_discharge_power": "0.1 C"},
            "battery_empty",
            "powertrain.battery.max_discharge_power",
        ),
        (
            "paper-series",
            {"powertrain.motor.power_range": "[0 MW, 3 MW]"},
            "power_shortfall",
            "powertrain.motor.power_range",
        ),
        ("paper-parallel", {"reserves.final_soc": 0.8}, "final_soc", "reserves.final_soc"),
        ("paper-parallel", {"aircraft.fuel_mass": "2 t"}, "fuel_exhausted", "aircraft.fuel_mass"),
        ("paper-parallel", {"reserves.fuel": "2 t"}, "fuel_reserve", "reserves.fuel"),
        (
            "paper-parallel",
            {"aircraft.alpha_range": "[-3.9°, 0°]"},
            "angle_of_attack",
            "aircraft.alpha_range",
        ),
        (
            "paper-parallel",
            {"aircraft.max_takeoff_mass": "41 t"},
            "takeoff_mass",
            "aircraft.max_takeoff_mass",
        ),
        ("caravan", {"aircraft.polar.cl_max": 0.7}, "lift_coefficient", "aircraft.polar.cl_max"),
        (
            "caravan",
            {"powertrain.turbine.lapse_exponent": 2},
            "power_shortfall",
            "powertrain.turbine.power_range",
        ),
    ],
)
def test_each_broken_limit_says_when_how_much_and_which_key(name, changes, limit, key):
    result = hemsim.simulate(case(name, changes))
    first = result.violations[0]
    assert (result.status, first.limit, first.key) == ("infeasible", limit, key)
    assert (
        first.amount > 0
        and key in first.message
        and f" {round(first.time, 1):g} s" in first.message
    )


def test_the_fuel_runs_out_when_the_trace_says():
    result = hemsim.simulate(case(overrides={"aircraft.fuel_mass": "2000 kg"}))
    (violation,) = result.violations
    assert violation.amount == pytest.approx(115.39, abs=0.01)
    assert np.interp(
        violation.time, result.trace.time_s, result.trace.fuel_used_kg
    ) == pytest.approx(2000)


def test_shaft_speed_follows_the_paper_and_is_checked():
    changes = {"powertrain.fan.speed_range": "[0 rpm, 2500 rpm]"}
    result = hemsim.simulate(hemsim.load_mission(MISSIONS / "paper-shaft-speed.yaml", changes))
    corrected = np.interp(result.trace.drive_power_MW[0], [2.5, 4], [95.6, 107.5])
    inlet = 288.15 + 131.9263**2 / (2 * 1005)
    assert result.trace.shaft_speed_rpm[0] == pytest.approx(1.567 * corrected * inlet**0.5)
    assert [each.limit for each in result.violations] == ["shaft_speed"]


def test_a_battery_too_weak_for_the_standing_loss_breaks_only_that_limit():
    result = hemsim.simulate(case(overrides={"powertrain.battery.voltage": "1 V"}))
    assert [each.key for each in result.violations] == ["powertrain.battery.resistance"]
    assert result.fuel_kg == pytest.approx(2403.2505)
