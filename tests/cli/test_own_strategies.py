"""Strategies that are named as module:Class."""

import json
import subprocess
import sys

import pytest

import hemsim
from hemsim.strategies import own
from tests.support import MASS, PAPER, read_csv

SOURCE = """
class Steady:
    name = "steady"

    def start(self, forecast):
        usable = forecast.initial_energy - forecast.final_energy
        self.power = usable / forecast.durations.sum()

    def battery_power(self, state):
        return max(self.power, state.least_power)


class Twin(Steady):
    pass


class Impostor(Steady):
    name = "admm"


class Silent(Steady):
    def battery_power(self, state):
        return None if state.step == 3 else 0.0


class Broken(Steady):
    def battery_power(self, state):
        return 1 / (state.step - 5)


class Needy(Steady):
    def __init__(self, gain):
        pass


class Idle:
    pass
"""
STEADY_FUEL = 2154.33  # as in the manual


@pytest.fixture(autouse=True)
def mine(here, monkeypatch):
    (here / "mine.py").write_text(SOURCE, encoding="utf-8")
    monkeypatch.setattr(sys, "path", [*sys.path])
    yield
    sys.modules.pop("mine", None)
    own._module.cache_clear()


@pytest.mark.parametrize("name", ["mine:Steady", "mine.py:Steady"])
def test_simulate_flies_one(run, here, name):
    summary = json.loads(run("simulate", PAPER, "--strategy", name, "--json", "--no-plots").stdout)
    assert (summary["strategy"], round(summary["fuel_kg"], 2)) == ("steady", STEADY_FUEL)
    assert (here / "results" / "paper-parallel" / "steady" / "trace.csv").exists()


@pytest.mark.parametrize("baseline", ["mine:Steady", "steady"])
def test_compare_takes_one_as_its_baseline(run, baseline):
    words = "--strategies", "mine:Steady,admm", "--baseline", baseline, "--format", "json"
    steady, admm = json.loads(run("compare", PAPER, *words).stdout)
    assert admm["baseline"] == "steady" and steady["saving_percent"] == 0 < admm["saving_percent"]


def test_one_cannot_pass_for_a_built_in_strategy():
    assert hemsim.simulate(PAPER, "mine:Impostor").strategy == "mine:Impostor"


def sweep(*words):
    vary = "--vary", f"{MASS}=1000 kg:2000 kg:4", "--strategies", "mine:Steady,admm"
    command = sys.executable, "-P", "-m", "hemsim", "sweep", PAPER, *vary, "--out", "out", *words
    return subprocess.run(command, capture_output=True, text=True)


def test_a_sweeps_workers_fly_it_and_an_edit_is_noticed(here):
    assert sweep("-j2").returncode == 0 and (here / "out" / "report.html").exists()
    rows = [row for row in read_csv("out/sweep.csv") if row["strategy"] == "mine:Steady"]
    assert [row["status"] for row in rows] == ["ok"] * 4
    assert float(rows[-1]["fuel_kg"]) == pytest.approx(STEADY_FUEL, abs=0.005)
    (here / "mine.py").write_text(SOURCE.replace("usable /", "0.5 * usable /"), encoding="utf-8")
    again = sweep("-j1", "--no-plots")
    assert again.returncode == 2 and "strategies" in again.stderr


@pytest.mark.parametrize(
    ("names", "words"),
    [
        ("nowhere:Steady", "there is no module 'nowhere'"),
        ("nowhere.py:Steady", "could not be imported"),
        ("mine:Stead", "has no class 'Stead'; did you mean 'Steady'"),
        ("mine:", "expected a strategy of your own as module:Class"),
        ("mine.py", "expected a strategy of your own as module:Class"),
        ("mine:Idle", "has no method start or battery_power"),
        ("mine:Needy", "could not be made: TypeError"),
        ("mine:Silent", "a battery power of None at step 3"),
        ("mine:Broken", "failed at step 5: ZeroDivisionError: division by zero (mine.py, line 28)"),
        ("mine:Steady,mine:Twin", "are both called 'steady'"),
    ],
)
def test_a_fault_gets_a_message(run, names, words):
    done = run("compare", PAPER, "--strategies", names)
    assert done.exit_code == 2 and words in done.stderr


@pytest.mark.parametrize("key", ["strategy", "reference", "extends", "name"])
def test_a_mission_file_cannot_name_code(run, here, key):
    (here / "mine.py").write_text("open('ran', 'w').close()" + SOURCE, encoding="utf-8")
    keys = {"extends": str(PAPER), key: "mine:Steady"}
    (here / "mission.yaml").write_text(json.dumps(keys), encoding="utf-8")
    done = run("simulate", "mission.yaml", "--no-plots")
    assert done.exit_code == (0 if key == "name" else 2) and not (here / "ran").exists()
