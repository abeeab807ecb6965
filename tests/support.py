"""Helpers for the tests."""

import csv
from pathlib import Path
from time import monotonic, sleep

import numpy as np

import hemsim

ROOT = Path(__file__).parents[1]
CASES = ROOT / "tests" / "data" / "cases"
RELEASE = ROOT / "tests" / "data" / "release-1"
OPERATIONS = ROOT / "tests" / "data" / "operations"
MISSIONS = ROOT / "missions"
PLAIN = ROOT / "tests" / "data" / "plain"
PAPER = CASES / "paper-parallel.yaml"
MASS = "powertrain.battery.mass"


def case(name="paper-parallel", overrides=None):
    return hemsim.load_mission(CASES / f"{name}.yaml", overrides)


def operation(name="reserves", overrides=None):
    return hemsim.load_mission(OPERATIONS / f"{name}.yaml", overrides)


def fuel(path, overrides=None, strategy=None):
    return hemsim.simulate(hemsim.load_mission(path, overrides), strategy).fuel_kg


def read_csv(path):
    with Path(path).open(encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


def expected_cases():
    return {row["case"]: row for row in read_csv(CASES / "expected.csv")}


def without_timings(path):
    return [{**row, "total_solve_s": ""} for row in read_csv(path)]


def recorded_flight(spacing=5.0):
    """Seconds, ft and kt from gate to gate. It is airborne from 330 s to 3930 s."""
    time = np.arange(0, 4200, spacing)
    altitude = np.interp(time, [330, 1230, 2930, 3930], [0, 20000, 20000, 0])
    moments = [0, 290, 330, 1230, 2930, 3930, 3960, 4200]
    speed = np.interp(time, moments, [5, 15, 120, 260, 260, 115, 20, 5])
    return time, np.round(altitude / 25) * 25, np.round(speed)


def wait_for(condition):
    deadline = monotonic() + 120
    while not condition():
        assert monotonic() < deadline
        sleep(0.01)
