"""The short cuts of elastic mode end at the plan that a cold start gives."""

from pathlib import Path

import numpy as np
import pytest

import hemsim

STARTER = Path(__file__).parents[1] / "data" / "answers" / "starter.yaml"
RANGES = {
    "powertrain.battery.mass": ("100 kg", "1500 kg"),
    "powertrain.turbine.rating": ("200 kW", "800 kW"),
}
# With power to spare, with too little power, and with too little energy.
DESIGNS = [(500.0, 580.0), (800.0, 300.0), (150.0, 330.0)]


@pytest.fixture(scope="module")
def program():
    return hemsim.size(STARTER, RANGES).program


@pytest.mark.parametrize("values", DESIGNS)
def test_an_estimate_is_near_the_plan_and_is_refined_to_it(program, values):
    model, x = program.model, np.array(values)
    exact, estimate = model.at(x), model.estimate(x)
    assert estimate.cost == pytest.approx(exact.cost, rel=2e-3)
    assert model.refined(estimate).cost == pytest.approx(exact.cost, rel=1e-6)
    assert model.refined(exact) is exact


@pytest.mark.parametrize("values", DESIGNS)
def test_a_gradient_from_predicted_differences_is_that_of_cold_plans(program, values):
    model, x = program.model, np.array(values)
    point = model.at(x)
    slopes = model.gradient(point).cost
    for slope, step in zip(slopes, np.diag(1e-3 * x), strict=True):
        central = (model.at(x + step).cost - model.at(x - step).cost) / 2
        assert slope * step.sum() == pytest.approx(central, abs=2e-6 * point.cost)


def test_a_gradient_serves_only_for_points_right_beside_its_own(program):
    model, x = program.model, np.array([600.0, 450.0])
    gradient = model.gradient(model.at(x))
    assert model.gradient_near(model.at(x * (1 + 1e-4))) is gradient
    assert model.gradient_near(model.at(x * (1 + 1e-3))) is not gradient


def test_a_design_that_was_long_out_of_use_is_still_a_sound_start(program):
    model, x = program.model, np.array([700.0, 420.0])
    old = model.at(x)
    for mass in np.linspace(300.0, 600.0, 6):
        model.at(np.array([mass, 500.0]))
    assert not old.plans[0][0].plans
    assert model.at(1.01 * x, old).cost == pytest.approx(model.at(1.01 * x).cost, rel=1e-6)


def test_the_charge_that_a_failure_has_to_spare_is_the_same_as_planned_and_as_flown():
    """On the worst day a go-around needs all the charge that the flight can keep."""
    missions = [STARTER, Path(__file__).parents[2] / "missions" / "worst-day.yaml"]
    ranges = {**RANGES, "powertrain.motor.rating": ("50 kW", "800 kW")}
    design = hemsim.size(missions, ranges, weights=[1, 0])
    program, flown = design.program, design.point
    planned = program.planned(flown.x)
    rows = [row.limit == "battery_energy" and bool(row.failure) for row in program.rows]
    assert planned.shares[rows].min() == pytest.approx(flown.shares[rows].min(), abs=2e-6)
