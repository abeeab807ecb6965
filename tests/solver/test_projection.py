import cvxpy as cp
import numpy as np
import pytest

from hemsim.solver.projection import TERM, project


@pytest.mark.parametrize("seed", range(60))
def test_projection_matches_a_quadratic_program(seed):
    dice = np.random.default_rng(seed)
    count = int(dice.integers(1, 60))
    terms = np.zeros(count, TERM).view(np.recarray)
    terms.target = dice.normal(0.3, 1, count) + 2 * np.sin(np.arange(count) / 3)
    terms.compliance = 10 ** dice.uniform(-1, 1, count)
    terms.low, terms.high = -dice.uniform(0, 2, count), dice.uniform(0, 2, count)
    least, most = -dice.uniform(0, 3), dice.uniform(0, 3)
    most = most * (dice.uniform(0.2, 1, count) if seed % 3 else 1.0)
    terms.floor = -most
    wear = dice.uniform(0, 2, count) * (seed % 4 > 1)
    terms.threshold = wear * terms.compliance
    terms.duration = 10 ** dice.uniform(-0.7, 0.3, count)
    price = dice.uniform(0, 3) * (seed % 2)
    project(terms, 0.0, -3.0, -least, price)

    power, spill = cp.Variable(count), cp.Variable(count, nonneg=True)
    used = cp.cumsum(cp.multiply(terms.duration, power) + spill)
    cost = cp.sum(
        cp.multiply(0.5 * terms.duration / terms.compliance, cp.square(power - terms.target))
    )
    cost += price * used[count - 1] + (wear * terms.duration) @ cp.pos(power)
    limits = [power >= terms.low, power <= terms.high, used >= least, used <= most]
    problem = cp.Problem(cp.Minimize(cost), limits)
    problem.solve(solver="CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    assert terms.power == pytest.approx(power.value, abs=1e-4)
    assert (terms.price >= 0).all()
