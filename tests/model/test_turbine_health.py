"""A worn turbine: less power at most, and more fuel at any power."""

import re

import numpy as np
import pytest

import hemsim
from hemsim.model.arrays import quadratic_at
from tests import parts
from tests.support import OPERATIONS, operation

TURBINE = "powertrain.turbine"
WORN = {f"{TURBINE}.health": {"power": "92 %", "fuel_flow": "104 %"}}
MAP = {"constant": "30 kg/h", "linear": "0.24 kg/kWh", "quadratic": "0.006 kg/s/MW^2"}
KINDS = {
    "sfc": {f"{TURBINE}.idle": "5 %", f"{TURBINE}.specific_power": "4 kW/kg"},
    "corrected map": {f"{TURBINE}.fuel_map": MAP, f"{TURBINE}.fuel_law": "corrected"},
    "scaled": {f"{TURBINE}.scaling": {"from": "300 kW", "sfc_exponent": -0.1}},
    "flat-rated": {f"{TURBINE}.critical_altitude": "1000 m"},
    "boosted": {"flight.segments.1.takeoff.boost": {"turbine": "110 %"}},
    "deck": {f"{TURBINE}.deck": {"table": "deck.csv", "corrected": "both"}},
}


@pytest.mark.parametrize("kind", KINDS)
def test_health_multiplies_the_maximum_and_the_flow_and_nothing_else(here, kind):
    (here / "deck.csv").write_text(parts.csv(parts.DECK_HEADER, parts.deck_rows()))
    missions = operation(overrides=KINDS[kind]), operation(overrides=KINDS[kind] | WORN)
    new, worn = (mission.powertrain.turbine for mission in missions)
    steps = missions[0].steps
    assert (new.health, worn.health) == ((1, 1), (0.92, 1.04))
    assert worn.power_limits(steps)[0] == pytest.approx(new.power_limits(steps)[0])
    assert worn.power_limits(steps)[1] == pytest.approx(0.92 * new.power_limits(steps)[1])
    for power in (0.0, 2e5, 5e5):
        flow = quadratic_at(new.fuel_coefficients(steps), power)
        assert quadratic_at(worn.fuel_coefficients(steps), power) == pytest.approx(1.04 * flow)
    assert missions[1].aircraft.masses == missions[0].aircraft.masses


def test_a_worn_turbine_burns_its_factor_more_where_the_mass_plays_no_part(here):
    (here / "power.csv").write_text("time [s],power [kW]\n0,300\n3600,300\n")
    turbine = {"rating": "400 kW", "sfc": "0.3 kg/kWh", "no_load_fuel": "20 %"}
    mission = {
        "powertrain": {"topology": "conventional", "count": 1, "turbine": turbine},
        "flight": {"power_profile": "power.csv"},
    }
    burnt = hemsim.simulate(mission, overrides=WORN).fuel_kg
    assert burnt == pytest.approx(1.04 * 0.3 * (0.2 * 400 + 0.8 * 300))
    weak = hemsim.simulate(mission, overrides={f"{TURBINE}.health.power": "74 %"})
    assert weak.status == "infeasible"


def test_a_worn_turbine_that_may_stop_keeps_to_its_lower_maximum():
    stops = {f"{TURBINE}.shutdown": {"start_fuel": "1 kg"}, "simulation.step": "300 s"}
    weak = {f"{TURBINE}.health.power": "80 %"}
    result = hemsim.simulate(operation(overrides=stops | weak))
    most = 0.8 * 560e3 * (result.mission.steps.density / 1.225) ** 0.7
    assert result.status == "ok"
    assert np.max(result.trajectory.log["turbine"][:-1] / most) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    ("health", "message"),
    [
        ("{power: 105 %}", "health.power: expected at most 100 %"),
        ("{power: 0}", "health.power: expected at least 1 %"),
        ("{power: 95}", "health.power: .*write '95 %'"),
        ("{fuel_flow: 103}", "health.fuel_flow: .*write '103 %'"),
        ("{fuel_flow: 90 kg/h}", "health.fuel_flow: .*wrong unit"),
        ("{fuel: 103 %}", "health.fuel: unknown key; did you mean 'fuel_flow'"),
        ("95 %", "health: expected a mapping with the keys power, fuel_flow"),
    ],
)
def test_a_mistake_gets_its_file_line_and_key(here, health, message):
    text = f"extends: {OPERATIONS / 'reserves.yaml'}\npowertrain:\n  turbine:\n    health: {health}"
    (here / "m.yaml").write_text(text, encoding="utf-8")
    with pytest.raises(hemsim.InputError, match=rf"m\.yaml:4: powertrain\.turbine\.{message}"):
        hemsim.load_mission("m.yaml")


@pytest.mark.parametrize(("key", "advice"), [("power", "95 %"), ("fuel_flow", "103 %")])
def test_a_change_that_is_given_in_place_of_a_factor_gets_a_warning(key, advice):
    (warning,) = operation(overrides={f"{TURBINE}.health.{key}": "4 %"}).cautions
    assert re.search(f"health.{key}: .*It is a factor.*{advice}", warning)
