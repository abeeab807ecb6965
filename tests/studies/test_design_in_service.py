"""Sizing and range for an actual aircraft, a worst case and a day of legs."""

import json

import numpy as np
import pytest

import hemsim
from hemsim.report.design_text import design_text
from hemsim.studies.design.outcomes import planned_outcome
from tests.support import MASS, ROOT, read_csv

SERVICE = ROOT / "tests" / "data" / "service"
WORST, DAY = SERVICE / "size-worst-case.yaml", SERVICE / "size-day.yaml"
DESIGNS = {row["case"]: row for row in read_csv(SERVICE / "designs.csv")}
TURBINE, CHARGER = "powertrain.turbine.rating", "day.airports.hub.charger"
BATTERIES = {MASS: "100 kg:1200 kg"}
TWO_LEGS = {"day.legs": [{"from": "hub", "to": "island"}, {"from": "island", "to": "hub"}]}
WORN = {"worst_case.powertrain.battery.health.capacity": "90 %"}


def flies(path, overrides):
    return not hemsim.simulate(path, overrides=overrides).violations


def a_little_less(value):
    number, unit = value.split()
    return f"{0.99 * float(number)} {unit}"


@pytest.mark.parametrize(("name", "above"), [("size-worst-case", 0.01), ("size-day", 0.003)])
def test_a_design_is_as_good_as_ipopts(name, above):
    row = DESIGNS[name]
    design = hemsim.size(SERVICE / f"{name}.yaml", row["vary"].split(";"))
    assert design.status == design.result.status == "ok"
    assert -3e-4 < design.objective_value / float(row["objective"]) - 1 < above
    assert {each.limit: each.gain for each in design.binding}["zero_fuel_mass"] > 0


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("size-worst-case", {}),
        ("worst-gauge", {}),
        ("worst-everything", {}),
        ("day-cost", {}),
        ("day-conventional", {}),
        ("day-electric", {}),
        ("day-hot-pack", {}),
        ("day-tankering", {}),
        ("day-tankering", WORN),
    ],
)
def test_the_elastic_plan_is_close_to_the_flight(name, overrides):
    mission = hemsim.load_mission(SERVICE / f"{name}.yaml", overrides)
    flown, planned = hemsim.simulate(mission), planned_outcome(mission)
    assert planned.figure("objective_value") == pytest.approx(flown.objective_value, rel=1e-3)
    assert min(row.least for table in planned.tables for row in table) >= 0


def test_a_days_plan_carries_on_smoothly_beyond_its_limit():
    small = {TURBINE: "300 kW", MASS: "800 kg"}
    missions = (
        hemsim.load_mission(DAY, {**small, CHARGER: f"{kw} kW"}) for kw in range(320, 345, 4)
    )
    outcomes = list(map(planned_outcome, missions))
    margins = [min(row.share for row in each.tables[-1] if row.failure) for each in outcomes]
    assert margins[0] < 0 < margins[-1]
    for values in margins, [each.figure("fuel_kg") for each in outcomes]:
        assert np.abs(np.diff(values, 2)).max() < 0.05 * np.abs(np.diff(values)).max()


def test_the_worst_case_sets_the_smallest_battery_and_is_named(tmp_path):
    small = {TURBINE: "350 kW"}
    design = hemsim.size(WORST, BATTERIES, minimize=MASS, overrides=small)
    less = {**small, MASS: a_little_less(design.values[MASS])}
    assert design.status == "ok"
    assert not flies(WORST, less) and flies(WORST, {**less, "worst_case": None})
    assert "Battery energy in the worst case, after the failure 'go-around'" in design_text(design)

    written = (design.save(tmp_path, plots=False) / "design.json").read_text(encoding="utf-8")
    (binding,) = json.loads(written)["binding"]
    assert (binding["worst_case"], binding["failure"], binding["legs"]) == (True, "go-around", [])
    lower = {**small, "worst_case.powertrain.battery.soc_range": [0.14, 0.95]}
    eased = hemsim.size(WORST, BATTERIES, minimize=MASS, overrides=lower)
    assert binding["gain"] == pytest.approx(design.objective_value - eased.objective_value, rel=0.1)


def test_the_tanks_must_hold_the_worst_cases_fuel():
    tanks = {"aircraft.fuel_capacity": "200 kg"}
    design = hemsim.size(WORST, BATTERIES, minimize=MASS, overrides=tanks)
    less = {**tanks, MASS: a_little_less(design.values[MASS])}
    assert design.status == "ok" and "Fuel in the worst case" in [b.name for b in design.binding]
    assert not flies(WORST, less) and flies(WORST, {**less, "worst_case": None})


def test_a_design_flies_its_actual_flight():
    """The turbines can fly the reserves alone, so only the mass limits the two batteries."""
    plain = {"worst_case": None, TURBINE: "900 kW"}
    heavier = {**plain, "actual.aircraft.payload": "1800 kg"}
    design = hemsim.size(WORST, BATTERIES, maximize=MASS, overrides=heavier)
    largest = hemsim.size(WORST, BATTERIES, maximize=MASS, overrides=plain).objective_value
    assert design.status == "ok" and flies(WORST, {**heavier, **design.values})
    assert largest - design.objective_value == pytest.approx(50, abs=0.1)


def test_a_design_flies_an_actual_flight_with_more_segments():
    design = hemsim.size(SERVICE / "holding.yaml", BATTERIES)
    assert design.status == "ok"
    assert design.result.mission.flight.duration > design.document.build().flight.duration


@pytest.mark.parametrize("section", ["disturbance", "actual.disturbance"])
def test_sizing_under_one_seed_warns_unless_a_worst_case_bounds_it(section):
    noise = {f"{section}.demand_noise": "1 %", f"{section}.seed": 7}
    count = {"powertrain.count": "2:3"}  # whole numbers need no search
    (warning,) = hemsim.size(WORST, count, overrides={**noise, "worst_case": None}).warnings
    assert "seed 7" in warning and "worst_case" in warning
    assert not any("seed 7" in each for each in hemsim.size(WORST, count, overrides=noise).warnings)


def test_the_weakest_charger_names_the_leg_that_it_starves():
    small = {TURBINE: "300 kW", MASS: "800 kg"}
    design = hemsim.size(DAY, {CHARGER: "0 kW:2 MW"}, minimize=CHARGER, overrides=small)
    assert design.status == "ok" and len(design.result.legs) == 4
    assert not flies(DAY, {**small, CHARGER: a_little_less(design.values[CHARGER])})
    assert [(each.limit, each.legs) for each in design.binding] == [("battery_energy", (4,))]
    assert "after the failure 'go-around', on leg 4" in design_text(design)


def test_a_requirement_is_on_the_whole_day_beside_another_mission():
    day = {"extends": str(DAY), "day": {"legs": TWO_LEGS["day.legs"]}}
    missions = [day, {"extends": str(DAY), "day": None}]
    design = hemsim.size(missions, BATTERIES, minimize=MASS, require="fuel_kg<=230 kg")
    assert design.status == "ok"
    assert [each.limit for each in design.binding] == ["requirement"]
    assert design.results[0].fuel_kg == pytest.approx(230, rel=1e-3)


def test_a_days_saving_is_against_the_references_own_day():
    fair = {"reference": str(SERVICE / "day-conventional.yaml")}
    path = SERVICE / "day-hub-only.yaml"
    design = hemsim.size(
        path, {CHARGER: "0 kW:2 MW"}, minimize=CHARGER, require="saving_percent>=30", overrides=fair
    )
    reference = hemsim.simulate(path, "reference", overrides=fair)
    assert design.status == "ok" and len(reference.legs) == len(design.result.legs)
    assert 1 - design.result.fuel_kg / reference.fuel_kg == pytest.approx(0.3, abs=1e-3)


def test_a_days_worst_case_needs_a_larger_battery():
    small = {TURBINE: "320 kW", **TWO_LEGS}
    design = hemsim.size(DAY, BATTERIES, minimize=MASS, overrides={**small, **WORN})
    less = {**small, MASS: a_little_less(design.values[MASS])}
    assert design.status == "ok"
    assert [(each.worst_case, each.legs) for each in design.binding] == [(True, (2,))]
    assert not flies(DAY, {**less, **WORN}) and flies(DAY, less)


def test_the_longest_range_keeps_the_worst_case():
    tanks = {"aircraft.fuel_capacity": "300 kg"}
    row = hemsim.payload_range(WORST, points=2, overrides=tanks).points[0]
    assert (row.status, row.limit_name, row.worst_case) == ("ok", "Fuel in the worst case", True)
    further = {**tanks, "flight.range": f"{1.01 * row.range_km} km"}
    assert not flies(WORST, further) and flies(WORST, {**further, "worst_case": None})


def test_payload_range_refuses_a_day_and_says_how_to_ask_about_a_leg():
    with pytest.raises(hemsim.InputError, match="--set day=null"):
        hemsim.payload_range(DAY)
