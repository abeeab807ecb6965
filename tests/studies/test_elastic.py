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
