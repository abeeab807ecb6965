import json
import os

import pytest

import hemsim
from hemsim.files import csv_cell, safe_name, write_files
from hemsim.report.plots.flight import flight_plots
from hemsim.report.plots.sweep import sweep_plots
from tests.support import CASES, MASS, PAPER, case, read_csv

HOSTILE = "=cmd|[red]$\\frac{a$ ../../飛行_*"


def test_a_name_stays_text_everywhere(run, here):
    name = f"name='{HOSTILE}'"
    done = run("simulate", PAPER, "--set", name, "--plot-format", "svg")
    assert done.exit_code == 0 and HOSTILE in done.stdout
    (summary,) = here.glob("results/*/admm/summary.json")
    assert json.loads(summary.read_text())["mission"] == HOSTILE
    assert "$\\frac{a$" in (summary.parent / "fuel.svg").read_text(encoding="utf-8")
    assert HOSTILE in run("compare", PAPER, "--set", name, "--out", "c", "--no-plots").stdout
    assert read_csv("c/comparison.csv")[0]["mission"] == "'" + HOSTILE
    assert "=cmd\\|\\[red\\]" in (here / "c" / "comparison.md").read_text(encoding="utf-8")


def test_cells_and_file_names():
    cells = ["-10 K", "-1.5", "-1+cmd", "@x", "a\nb", -0.0, float("nan")]
    assert [str(csv_cell(each)) for each in cells] == [
        "-10 K",
        "-1.5",
        "'-1+cmd",
        "'@x",
        "a b",
        "0.0",
        "",
    ]
    assert [safe_name(each) for each in ("..", "a/b", "NUL", "Überflug 2")] == [
        "mission",
        "a-b",
        "_NUL",
        "Überflug-2",
    ]
    assert len(safe_name("飛" * 300).encode()) <= 100


def test_a_failed_write_changes_nothing(here, monkeypatch):
    (here / "old.txt").write_text("old")
    calls = iter([None])

    def fill_up(_):
        if next(calls, "full"):
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", fill_up)
    with pytest.raises(hemsim.InputError, match="no space left"):
        write_files({here / "old.txt": "new", here / "a" / "b" / "new.txt": "new"})
    assert [(path.name, path.read_text()) for path in here.iterdir()] == [("old.txt", "old")]


def test_plots_have_units_and_mark_broken_limits():
    plots = flight_plots(hemsim.simulate(case("turbine-too-small")), ["svg"])
    for name, words in {
        "profile.svg": ("Altitude (m)", "True airspeed (m/s)", "Time (min)"),
        "power.svg": ("Power per system (MW)", "Broken: power shortfall", "Turbine limit"),
        "soc.svg": ("State of charge (%)", "Limits", "Broken: battery empty"),
        "fuel.svg": ("Fuel used (kg)",),
    }.items():
        assert all(word in plots[name].decode() for word in words), name


@pytest.mark.parametrize(
    ("vary", "words"),
    [
        ({MASS: "300 kg:3 t:4"}, ("admm infeasible", "Best", f"{MASS} (kg)")),
        ({MASS: "300 kg,2 t", "simulation.sampling": "start,average"}, ("Infeasible", "average")),
        ({"disturbance.seed": "1:5:5"}, ("Flights completed",)),
        ({"disturbance.seed": "1:3:3", MASS: "1 t,2 t"}, ("P5 to P95",)),
    ],
)
def test_sweep_plots(vary, words):
    rows = hemsim.sweep(CASES / "full-hour.yaml", vary, "admm,cdcs", jobs=1)
    picture = sweep_plots("title", rows, ["svg"])["sweep.svg"].decode()
    assert all(word in picture for word in words)


def test_a_name_in_no_known_encoding(run):
    done = run("simulate", PAPER, "--no-plots", "--set", "name=a\udcffb")
    assert done.exit_code == 0 and "a b" in done.stdout
