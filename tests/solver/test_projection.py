import cvxpy as cp
import numpy as np
import pytest

from hemsim.solver.projection import CELL, project


@pytest.mark.parametrize("seed", range(60))
def test_projection_matches_a_quadratic_program(seed):
    dice = np.random.default_rng(seed)
    count = int(dice.integers(1, 60))
    cells = np.zeros(count, CELL).view(np.recarray)
    cells.target = dice.normal(0.3, 1, count) + 2 * np.sin(np.arange(count) / 3)
    cells.compliance = 10 ** dice.uniform(-1, 1, count)
    cells.low, cells.high = -dice.uniform(0, 2, count), dice.uniform(0, 2, count)
    least, most = -dice.uniform(0, 3), dice.uniform(0, 3)
    cells.most = most
    cells.duration = 10 ** dice.uniform(-0.7, 0.3, count)
    price = dice.uniform(0, 3) * (seed % 2)
    project(cells, least, price)

    power, spill = cp.Variable(count), cp.Variable(count, nonneg=True)
    used = cp.cumsum(cp.multiply(cells.duration, power) + spill)
    cost = cp.sum(
        cp.multiply(0.5 * cells.duration / cells.compliance, cp.square(power - cells.target))
    )
    cost += price * used[count - 1]
    limits = [power >= cells.low, power <= cells.high, used >= least, used <= most]
    problem = cp.Problem(cp.Minimize(cost), limits)
    problem.solve(solver="CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    assert cells.power == pytest.approx(power.value, abs=1e-4)
    assert (cells.price >= 0).all()
