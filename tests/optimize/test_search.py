"""The optimiser on functions whose optimum and multipliers are known in closed form."""

import numpy as np
import pytest

from hemsim.optimize.multistart import minimize
from hemsim.optimize.problem import Box, Model, Point, Problem
from hemsim.optimize.sqp import descend, project


def model_of(cost, margins, low, high, soft=None, defined=lambda x: True):
    def evaluate(x, near=None):
        values = np.array(margins(x), float)
        return Point(x, cost(x), values, np.ones(len(values)), None) if defined(x) else None

    box = Box(np.array(low, float), np.array(high, float), np.ones(len(low), bool))
    count = len(margins(box.low))
    return Model(box, evaluate, defined, np.array(soft or [False] * count))


def solved(model):
    return minimize(model, np.full(len(model.box.low), np.nan))


@pytest.mark.parametrize("seed", range(4))
def test_a_linear_cost_on_a_ball_has_its_known_optimum_and_multiplier(seed):
    slope = np.random.default_rng(seed).uniform(0.5, 2, 3)
    length = np.linalg.norm(slope)
    found = solved(model_of(lambda x: -slope @ x, lambda x: [4 - x @ x], [0] * 3, [5] * 3))
    assert found.converged and found.point.cost == pytest.approx(-2 * length, rel=1e-5)
    # The optimum is −|c|·√b, so its slope in b = 4 is |c|/4.
    assert found.multipliers.constraints[0] == pytest.approx(length / 4, rel=0.02)


def test_a_bound_has_a_multiplier_too():
    found = solved(model_of(lambda x: 3 * x[0] - x[1] ** 2, lambda x: [1], [1, 1], [4, 2]))
    assert found.point.x.tolist() == [1, 2]
    assert found.multipliers.low == pytest.approx([3, 0], abs=1e-3)
    assert found.multipliers.high == pytest.approx([0, 4], abs=1e-3)


def test_a_curved_ridge_is_followed_to_its_end():
    def cost(x):
        return 1 + (1 - x[0]) ** 2 + 5 * abs(x[1] - x[0] ** 2)

    found = solved(model_of(cost, lambda x: [1], [0.1, 0.01], [3, 9]))
    assert found.point.cost == pytest.approx(1, abs=1e-3)


def test_the_better_of_two_valleys_is_found():
    def cost(x):
        return min(2 + (x[0] - 5) ** 2, 1 + (x[0] - 9) ** 2)

    assert solved(model_of(cost, lambda x: [1], [1], [10])).point.x == pytest.approx(9, abs=0.01)


@pytest.mark.parametrize(("soft", "nearest"), [([False, False], 2.5), ([False, True], 3)])
def test_with_nothing_feasible_a_soft_constraint_gives_way_first(soft, nearest):
    found = solved(model_of(lambda x: x[0], lambda x: [x[0] - 3, 2 - x[0]], [1], [9], soft))
    assert not found.converged and found.point.x == pytest.approx(nearest, abs=1e-4)


def test_the_search_stops_where_the_function_stops_being_defined():
    model = model_of(lambda x: -x[0], lambda x: [1], [1], [9], defined=lambda x: x[0] <= 6.25)
    assert solved(model).point.x == pytest.approx(6.25, rel=1e-6)


def test_offsets_move_a_constraint_and_a_projection_keeps_it():
    model = model_of(lambda x: x.sum(), lambda x: [x[0] * x[1] - 1], [0.1] * 2, [9] * 2)
    problem, start = Problem(model, np.array([-3.0])), model.at(np.array([5.0, 3.0]))
    assert descend(problem, start).point.x == pytest.approx([2, 2], rel=2e-3)
    nearest = project(problem, model.at(np.ones(2)), np.ones(2), np.ones(2))
    assert nearest.x == pytest.approx([2, 2], rel=2e-3) and not problem.violation(nearest)
