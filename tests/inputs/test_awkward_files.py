"""Files as loggers and reports really lay them out, each against a clean twin.

A row of cases.csv expects `same` (the twin's fuel, energy, distance and duration, within 2%),
`refused` (exit code 2), or either. Its `words` must be in the refusal, a note or a warning.
"""

import shlex
from functools import cache

import pytest

import hemsim
from tests.support import ROOT, read_csv

FOLDERS = [ROOT / "tests" / "data" / "faults" / name for name in ("files", "layouts")]
CASES = [row | {"folder": folder} for folder in FOLDERS for row in read_csv(folder / "cases.csv")]


@cache
def summary_of(folder, arguments):
    mission, *options = shlex.split(arguments)
    overrides = dict(option.split("=", 1) for option in options[1::2])
    return hemsim.simulate(hemsim.load_mission(folder / mission, overrides)).summary()


@pytest.mark.parametrize("case", CASES, ids=lambda row: row["name"])
def test_an_awkward_file_gives_its_twins_result_or_names_the_cause(case, monkeypatch):
    monkeypatch.chdir(case["folder"])
    try:
        summary = summary_of(case["folder"], case["args"])
    except hemsim.InputError as error:
        assert "refused" in case["expect"], error
        assert case["words"] in str(error).split(": ", 1)[1]
        return
    assert "same" in case["expect"]
    twin = summary_of(case["folder"], case["twin_args"])
    assert summary["status"] == twin["status"] == "ok"
    used = "fuel_kg" if twin["fuel_kg"] else "battery_energy_MJ"
    for key in (used, "distance_km", "duration_s"):
        assert summary[key] == pytest.approx(twin[key], rel=0.02), key
    assert case["words"] in " ".join(summary["notes"] + summary["warnings"])
