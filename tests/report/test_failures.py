"""How failures are shown: on the terminal, on the page, in the charge plot and in their files."""

import json

import numpy as np
import pytest

import hemsim
from tests.report.test_page import Read
from tests.report.test_plots import line, words
from tests.support import MASS, ROOT, read_csv

CASES = ROOT / "tests" / "data" / "design-cases"


def test_the_charge_plot_has_the_floor_and_the_branch_that_leaves_it():
    result = hemsim.simulate(CASES / "emergency-charge.yaml")
    axes, (failure,) = result.plot("soc").axes[0], result.summary()["failures"]
    flight, floor = (line(axes, name).get_ydata() for name in ("The flight", "Charge needed"))
    applies = np.isfinite(floor)
    assert {result.trace.segment[at] for at in np.flatnonzero(applies)[:-1]} == {"cruise"}
    assert (flight - floor)[applies].min() == pytest.approx(0, abs=1e-3)
    minutes, charge = line(axes, "Critical branch: diversion").get_data()
    assert minutes[0] == failure["time_s"] / 60
    assert charge[0] == pytest.approx(np.interp(failure["time_s"], result.trace.time_s, flight))
    assert charge[-1] == pytest.approx(5, abs=1e-3)  # the failure's own min_soc


def test_a_branch_that_outlasts_the_flight_is_drawn_whole():
    axes = hemsim.simulate(CASES / "turbine-out.yaml").plot("soc").axes[0]
    ends = [line(axes, name).get_xdata()[-1] for name in ("The flight", "Critical branch")]
    assert ends[0] < ends[1] < axes.get_xlim()[1]


def test_a_failure_that_cannot_be_flown_has_its_row(run, here):
    path = CASES / "take-off-too-weak.yaml"
    (row,) = (each for each in run("check", path).stdout.splitlines() if each.startswith("Failure"))
    assert "engine out cannot be flown; worst moment: takeoff, 7.7 min" in row
    assert "tightest margin: battery power, -" in row
    result = hemsim.simulate(path)
    cells = Read(result._repr_html_()).inside("td")
    assert cells[-5:-1] == ["engine out", "1 × system", "cannot be flown", "takeoff, 7.7 min"]
    assert "The branch breaks a limit" in words(result.plot("soc"))
    assert "Broken" not in words(result.plot("power"))  # the flight itself breaks nothing
    swept = hemsim.sweep(path, {MASS: "550 kg"}, jobs=1)
    assert "after a failure" in words(swept.plot())


def test_each_branch_has_a_file_of_its_own_until_its_failure_goes(run, here):
    path = CASES / "battery-out.yaml"
    names = {"failures.0.name": "'../<b>$x$ Out'", "failures.1.name": "'..\\<b>$x$ out'"}
    result = hemsim.simulate(path, overrides=names)
    page = Read(result.save("out", plots="svg") / "report.html")
    assert "../<b>$x$ Out" in page.inside("td")
    files = sorted(here.glob("out/failure-*.csv"))
    assert len({each.name.casefold() for each in files}) == 2 and [*here.iterdir()] == [
        here / "out"
    ]
    trace = read_csv("out/trace.csv")
    times = [
        each["time_s"] for each in json.loads((here / "out/summary.json").read_text())["failures"]
    ]
    left = {row["mass_kg"] for row in trace if float(row["time_s"]) in times}
    firsts = [read_csv(each)[0] for each in files]
    assert {row["mass_kg"] for row in firsts} == left and list(firsts[0]) == list(trace[0])
    run("simulate", path, "--no-plots", "--out", "out")
    assert {each.stem for each in here.glob("out/fail*")} == {
        "failure-no-battery",
        "failure-engine-out",
    }
    run("simulate", path, "--set", "failures=null", "--no-plots", "--out", "out")
    assert not [*here.glob("out/fail*")]
