"""What a branch needs at its start, against bisection on the test of feasibility."""

import numpy as np
import pytest

from hemsim.solver.least_energy import NEED, branch_needs, least_energy
from hemsim.solver.rollout import PLAN, first_failure
from hemsim.stages.building import stages_of
from hemsim.stages.equations import copy_of
from tests.solver.stage_problems import Problem, optimum
from tests.support import case
from verification.random_missions.power_splits import random_mission


def needs_of(stages, masses, starts=None, stops=None):
    masses = np.array(masses, float)
    starts = np.zeros(len(masses), np.int64) if starts is None else np.array(starts)
    stops = np.full(len(masses), len(stages)) if stops is None else np.array(stops)
    needs = np.empty(len(masses), NEED)
    branch_needs()(stages, starts, stops, masses, np.empty(len(stages), PLAN), needs)
    return needs


def flies(stages, mass, energy):
    return first_failure()(stages, np.empty(len(stages), PLAN), mass, energy)[0] < 0


def weak_turbines(seed):
    """Random stages in which the battery must help, and a mass."""
    mission = random_mission(seed, 30)
    stages = copy_of(stages_of(mission))
    weaker = np.random.default_rng(seed).uniform(0.6, 1)
    stages["load_max"] = np.maximum(weaker * stages["load_max"], stages["load_min"])
    return stages, mission.aircraft.takeoff_mass


def test_the_least_energy_just_flies_and_its_tangent_is_below_it():
    sloping = 0
    for seed in range(300):
        stages, mass = weak_turbines(seed)
        masses = mass * np.array([1, 1 - 1e-7, 1 + 1e-7, 0.9, 1.05])
        needs = needs_of(stages, masses)
        here, lighter, heavier = needs[:3]
        bottom, full = stages["energy_min"][0], stages["energy_max"][0]
        alone = least_energy()(stages, np.empty(len(stages), PLAN), mass)
        assert alone[1] == here["flyable"] >= flies(stages, mass, full)
        if here["flyable"]:
            assert alone[0] == min(here["energy"], full) and flies(stages, mass, alone[0])
            # The rollout forgives a billionth of a step's demand.
            less = here["energy"] - 1e-6 * (full + (stages["load_max"] * stages["duration"]).max())
            assert less < bottom or not flies(stages, mass, less)
        if here["flyable"] and heavier["flyable"]:
            change = heavier["energy"] - lighter["energy"]
            assert 2e-7 * mass * here["slope"] == pytest.approx(change, 1e-4, 1e-13 * full)
            sloping += here["slope"] != 0
        tangent = here["energy"] + here["slope"] * (masses - mass)
        assert (needs["energy"] >= tangent - 1e-9 * full)[needs["flyable"]].all()
    assert sloping > 30


def test_the_greatest_mass_is_where_the_branch_stops_flying():
    checked = 0
    for seed in range(150):
        stages, mass = weak_turbines(seed)
        need = needs_of(stages, [mass])[0]
        if not 0.8 * mass < need["mass_max"] < 1.3 * mass:
            continue
        for _ in range(6):
            need = needs_of(stages, [need["mass_max"]])[0]
        sides = needs_of(stages, need["mass_max"] * np.array([1 - 1e-6, 1 + 1e-6]))
        assert sides["flyable"].tolist() == [True, False]
        checked += 1
    assert checked > 20


def test_the_least_energy_matches_an_interior_point():
    mission = case(overrides={"powertrain.turbine.power_range": "[0 MW, 2.3 MW]"})
    stages, mass = stages_of(mission), mission.aircraft.takeoff_mass
    need = needs_of(stages, [mass])[0]
    assert need["flyable"] and need["slope"] > 0
    best = optimum(Problem(stages, mass, 0.0), least_energy=True)
    assert need["energy"] == pytest.approx(best, rel=1e-6)


def test_branches_in_one_call_keep_their_own_windows():
    (first, mass), (second, other) = weak_turbines(3), weak_turbines(5)
    second["energy_min"] = second["energy_floor"] = 0.0
    both, split = np.concatenate([first, second]), len(first)
    needs = needs_of(both, [mass, other, mass], [0, split, split], [split, len(both), split])
    assert needs[0] == needs_of(first, [mass])[0] and needs[1] == needs_of(second, [other])[0]
    assert needs[2].tolist() == (0.0, 0.0, np.inf, 0.0, np.inf, True)
