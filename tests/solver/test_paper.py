import numpy as np
import pytest

import hemsim
from hemsim.solver.paper.iteration import factorise, solve_in_place
from tests.support import case, expected_cases
from verification.common import plan

NAMES = [name for name in expected_cases() if name.startswith("paper-")] + ["curved-maps"]


@pytest.mark.parametrize("name", NAMES)
def test_it_flies_within_a_tenth_of_a_percent_and_reports_its_true_gap(name):
    optimum = float(expected_cases()[name]["optimal_kg"])
    summary = hemsim.simulate(case(name), "admm-paper").summary()
    assert summary["status"] == "ok"
    assert -1e-4 <= summary["fuel_kg"] - optimum <= 1e-3 * optimum
    assert summary["solver"]["max_gap_kg"] >= summary["predicted_fuel_kg"] - optimum - 1e-4


@pytest.mark.parametrize("count", [1, 2, 9])
@pytest.mark.parametrize("strict", [False, True])
def test_banded_solve_matches_a_dense_one(count, strict):
    rates = np.random.default_rng(0).uniform(0.2, 3, count)
    sums = np.tri(count, k=-1 if strict else 0) / rates
    right = np.random.default_rng(count).normal(size=count)
    pivots, solved = np.empty(count), right.copy()
    factorise(pivots, rates, 2.0, 0.3, 0.0 if strict else 0.3)
    solve_in_place(pivots, rates, 2.0, solved)
    assert solved == pytest.approx(np.linalg.solve(2 * np.eye(count) + 0.3 * sums.T @ sums, right))


def test_an_iteration_limit_is_never_called_converged():
    mission = case(overrides={"solver.paper.max_iterations": 5})
    solution = plan(mission, "admm-paper")
    assert (solution.status, solution.iterations) == ("iteration_limit", 5)
    assert solution.gap == pytest.approx(solution.fuel - 2115.3919, abs=1e-3)
    assert hemsim.simulate(mission, "admm-paper").status == "not_converged"


def test_the_trivial_solution_takes_no_iterations():
    summary = hemsim.simulate(case("battery-to-spare"), "admm-paper").summary()
    assert summary["solver"]["iterations"] == 0
    assert summary["fuel_kg"] == pytest.approx(4 * 0.0327 * 3600)


def test_penalty_updates_and_warm_starts_save_iterations():
    def first(**changes):
        mission = case(overrides={f"solver.paper.{key}": value for key, value in changes.items()})
        return plan(mission, "admm-paper").iterations

    assert first() < first(penalty_update_interval=100_000) / 2
    assert hemsim.simulate(case(), "admm-paper").summary()["solver"]["iterations"] < 2 * first()
