"""Worst cases and changed flights, against answers from IPOPT and on random missions."""

import pytest

import hemsim
from tests.support import ROOT, read_csv
from verification.references import worst_case

SERVICE = ROOT / "tests" / "data" / "service"
WORST_CASES = {row["case"]: row for row in read_csv(SERVICE / "worst-cases.csv")}
# IPOPT's worst case is recognised at once, and hemsim's a step later. That matters most in these.
ALLOWED_ABOVE = {"worst-hover": 0.02, "worst-hot": 0.02}
USUALLY_ABOVE, ALLOWED_BELOW = 0.005, 0.0003


def load(name, overrides=None):
    return hemsim.load_mission(SERVICE / f"{name}.yaml", overrides)


@pytest.mark.parametrize("name", WORST_CASES)
def test_a_worst_case_agrees_with_the_known_answer(name):
    known, result = WORST_CASES[name], hemsim.simulate(load(name))
    assert result.status == result.summary()["worst_case"]["status"] == known["status"]
    if known["status"] == "ok":
        above = result.objective_value / float(known["objective"]) - 1
        assert -ALLOWED_BELOW <= above <= ALLOWED_ABOVE.get(name, USUALLY_ABOVE)
    without = hemsim.simulate(load(name, {"worst_case": None}))
    assert without.objective_value == pytest.approx(float(known["objective_without"]), rel=3e-4)


@pytest.mark.parametrize("known", read_csv(SERVICE / "reroutes.csv"), ids=lambda row: row["case"])
def test_a_changed_flight_agrees_with_the_known_answer(known):
    for strategy, column in ("admm", "fuel_kg"), ("hindsight", "hindsight_fuel_kg"):
        result = hemsim.simulate(load(known["case"]), strategy)
        assert result.status == "ok"
        assert result.fuel_kg == pytest.approx(float(known[column]), rel=5e-4)


@pytest.mark.parametrize("name", ["worst-everything", "worst-hover", "worst-hot"])
def test_the_reference_finds_the_known_optimum(name):
    answer = worst_case.solve(load(name))
    assert answer.status == "optimal"
    assert answer.objective == pytest.approx(float(WORST_CASES[name]["objective"]), rel=1e-4)


def test_the_reference_finds_no_flight_for_too_hard_a_worst_case():
    coarse = load("worst-too-much", {"simulation.step": "600 s"})
    assert worst_case.solve(coarse).status == "infeasible"


@pytest.mark.parametrize(
    "changes",
    [
        {"worst_case.aircraft.payload": "1900 kg"},
        {"worst_case.disturbance.demand_bias": "6 %", "reserves.final_soc": 0.25},
    ],
)
def test_the_reference_is_a_close_lower_bound(changes):
    mission = load("worst-gauge", {"simulation.step": "300 s", **changes})
    bound, result = worst_case.solve(mission), hemsim.simulate(mission)
    assert (bound.status, result.status) == ("optimal", "ok")
    assert bound.objective * (1 - 1e-6) <= result.objective_value <= bound.objective * 1.005
