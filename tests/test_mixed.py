"""A quick slice of the missions that combine every feature, and proof that each check can fail."""

from types import SimpleNamespace

import pytest
from click.testing import CliRunner

import hemsim
from verification.random_missions.mixed import mixed_draft
from verification.stress.mixed import judge, main
from verification.stress.properties import PROPERTIES

# The second line has one seed for each kind of fault that the generator has found.
QUICK_SEEDS = (
    *(0, 2, 3, 4, 5, 7, 9, 10, 12, 14, 15, 16, 17, 18),
    *(1, 8, 19, 49, 87, 89, 121, 254, 383, 431, 457, 512, 819, 979),
)
# A hybrid of segments to which every property applies, and whose split makes a difference.
HYBRID = 11

SIMULATE, SIZE, PAYLOAD_RANGE = hemsim.simulate, hemsim.size, hemsim.payload_range


def faults(name):
    return "\n".join(judge(HYBRID, [name], thinned=False).faults)


def stress(*words):
    return CliRunner().invoke(main, ["--jobs", "1", *map(str, words)])


@pytest.mark.parametrize("seed", QUICK_SEEDS)
def test_a_mixed_mission_has_no_fault(seed):
    verdict = judge(seed)
    assert verdict.faults == []
    assert "runs" in verdict.applied


def test_a_vanishing_bias_keeps_the_floors_that_the_fuel_was_loaded_for():
    verdict = judge(165, ["vanishing"], thinned=False)
    assert (verdict.applied, verdict.faults) == (["vanishing"], [])


def test_every_property_applies_to_the_hybrid_and_holds():
    verdict = judge(HYBRID, thinned=False)
    assert verdict.faults == []
    assert verdict.applied == list(PROPERTIES)


def test_each_feature_meets_every_other_that_it_can():
    drawn = [set(mixed_draft(seed).features) for seed in range(1000)]
    extras = ["deck", "propeller-map", "reserves", "real-cell", "stops", "priced", "disturbed"]
    others = [
        "segments",
        "waypoints",
        "track",
        "profile",
        "hover",
        "failures",
        "parallel",
        "series",
    ]
    for extra in extras:
        for other in [*extras, *others, "auto-fuel", "fixed-fuel"]:
            assert any({extra, other} <= features for features in drawn), (extra, other)


@pytest.mark.parametrize(
    ("name", "planner", "fault"),
    [
        ("admm", "admm", "admm is ok and loses to"),
        ("least-load", "least-load", "least-load is ok and needs more fuel than"),
    ],
)
def test_a_planner_that_flies_a_rule_is_caught(monkeypatch, name, planner, fault):
    def simulate(mission, strategy=None, **options):
        return SIMULATE(mission, "peak-shaving" if strategy == planner else strategy, **options)

    monkeypatch.setattr(hemsim, "simulate", simulate)
    assert fault in faults(name)


@pytest.mark.parametrize("planner", ["admm", "least-load"])
def test_a_planner_that_cannot_fly_what_a_rule_can_is_caught(monkeypatch, planner):
    def simulate(mission, strategy=None, overrides=None):
        if strategy == planner:
            overrides = {**overrides, "powertrain.turbine.rating": "1 kW"}
        return SIMULATE(mission, strategy, overrides=overrides)

    monkeypatch.setattr(hemsim, "simulate", simulate)
    assert f"{planner} is infeasible" in faults(planner)


def test_a_disturbance_that_does_not_vanish_is_caught(monkeypatch):
    def simulate(mission, strategy=None, overrides=None):
        if overrides.get("disturbance"):
            overrides = {**overrides, "disturbance": {"demand_bias": -1e-4}}
        return SIMULATE(mission, strategy, overrides=overrides)

    monkeypatch.setattr(hemsim, "simulate", simulate)
    assert "turns the flight to an objective of" in faults("vanishing")


def test_a_search_that_stays_in_a_corner_is_caught(monkeypatch):
    def size(mission, vary, **options):
        low, _ = vary["powertrain.battery.mass"]
        narrow = low, f"{1.1 * float(low.split()[0])} kg"
        return SIZE(mission, {"powertrain.battery.mass": narrow}, **options)

    monkeypatch.setattr(hemsim, "size", size)
    assert "loses to" in faults("size")


@pytest.mark.parametrize(
    ("factor", "fault"), [(0.98, "flies further"), (1.001, "but that flight is infeasible")]
)
def test_a_wrong_range_is_caught(monkeypatch, factor, fault):
    def payload_range(mission, **options):
        rows = [
            SimpleNamespace(
                payload_kg=row.payload_kg, range_km=factor * row.range_km, limit=row.limit
            )
            for row in PAYLOAD_RANGE(mission, **options).points
        ]
        return SimpleNamespace(points=rows)

    monkeypatch.setattr(hemsim, "payload_range", payload_range)
    assert fault in faults("payload-range")


def test_a_crash_is_a_fault_with_its_seed(monkeypatch):
    def simulate(mission, strategy=None, **options):
        if strategy == "ecms":
            raise ZeroDivisionError("over\ntwo lines")
        return SIMULATE(mission, strategy, **options)

    monkeypatch.setattr(hemsim, "simulate", simulate)
    run = stress("--first-seed", HYBRID, "--count", 1, "--property", "runs")
    assert run.exit_code == 1
    line = run.output.splitlines()[0]
    assert line.startswith(f"Seed {HYBRID}, runs: ZeroDivisionError at test_mixed.py")
    assert line.endswith("over two lines")


def test_a_property_that_never_applies_fails_the_run():
    seed = next(seed for seed in range(100) if "conventional" in mixed_draft(seed).features)
    run = stress("--first-seed", seed, "--count", 1, "--property", "admm")
    assert run.exit_code == 1
    assert "never applied: admm" in run.output


def test_a_saved_mission_flies_as_it_did_in_the_run(tmp_path):
    run = stress("--first-seed", HYBRID, "--count", 1, "--property", "admm", "--save", tmp_path)
    assert run.exit_code == 0
    assert "each property applied: admm 1" in run.output
    saved = hemsim.simulate(tmp_path / "mission.yaml")
    assert saved.fuel_kg == hemsim.simulate(mixed_draft(HYBRID).load()).fuel_kg
