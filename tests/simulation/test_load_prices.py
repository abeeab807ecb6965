"""Plans that count the fuel on board, against IPOPT, whose load is a variable of its program."""

import pytest

import hemsim
from tests.support import ROOT
from verification.references import program

ANSWERS = ROOT / "tests" / "data" / "answers"
COARSE = {"simulation.step": "180 s"}
NO_TANKS = {"aircraft.fuel_capacity": None}
LOSSY = {"powertrain.battery.voltage": "800 V", "powertrain.battery.resistance": "0.25 ohm"}
HOLD = [{"hold": {"duration": "15 min", "tas": "140 kt"}}]
ENGINE_OUT = [
    {
        "name": "out",
        "lose": "turbine",
        "after": "cruise",
        "segments": [{"cruise": {"distance": "120 NM", "tas": "140 kt"}}],
    }
]
# With these the reserves need just what the failure does, so the optimum lies where the two tie.
TIED = {"reserves.fuel": "60 kg", "reserves.contingency": "2 %"}
CASES = {
    "a price": ("auto-fuel-price", LOSSY),
    "a price and reserves": ("auto-fuel-price", LOSSY | {"reserves.segments": HOLD}),
    "a battery out": ("least-load", NO_TANKS | LOSSY),
    "a battery out, with no loss": ("least-load", NO_TANKS),
    "a turbine out": ("least-load", NO_TANKS | LOSSY | {"failures": ENGINE_OUT}),
    "a tie": ("least-load", NO_TANKS | LOSSY | TIED),
}


def mission_of(name):
    file, changes = CASES[name]
    return hemsim.load_mission(ANSWERS / f"{file}.yaml", COARSE | changes)


@pytest.mark.parametrize("name", CASES)
def test_admm_reaches_the_optimum_over_the_split_and_the_load(name):
    mission = mission_of(name)
    result, best = hemsim.simulate(mission), program.solve(mission)
    assert (result.status, best.status) == ("ok", "optimal")
    assert result.summary()["solver"]["proof"] == "global"
    assert result.objective_value == pytest.approx(best.objective, rel=3e-6)


@pytest.mark.parametrize("name", CASES)
def test_no_split_loads_less_than_least_load(name):
    strategies = "least-load", "admm", "constant-mass", "cdcs", "ecms", "peak-shaving"
    least, *others = hemsim.compare(mission_of(name), strategies)
    loads = [row.summary()["fuel_loaded_kg"] for row in others if not row.result.violations]
    assert least.result.status == "ok"
    assert least.summary()["fuel_loaded_kg"] <= min(loads) * (1 + 1e-6)


def test_a_planner_that_does_not_count_the_load_claims_no_proof():
    result = hemsim.simulate(mission_of("a price"), "admm-paper")
    assert result.summary()["solver"]["proof"] is None
    assert any("need on board" in note for note in result.notes)
