"""How real cells are shown: their plot, their figures, and what is proved about their plan."""

import pytest

import hemsim
from tests.report.test_failures import CASES
from tests.report.test_page import Read
from tests.report.test_plots import line, words
from tests.support import PAPER


@pytest.mark.parametrize(
    ("case", "label", "extreme"),
    [
        ("cell-sag", "voltage", min),
        ("cell-current", "current", max),
        ("cell-hot", "Temperature", max),
    ],
)
def test_the_battery_plot_touches_the_limit_that_binds(case, label, extreme):
    figure = hemsim.simulate(CASES / f"{case}.yaml").plot("battery")
    (axes,) = (each for each in figure.axes if label in each.get_ylabel())
    limit = line(axes, "Limit").get_ydata()[0]
    assert extreme(axes.lines[0].get_ydata()) == pytest.approx(limit, rel=1e-3)
    assert "C-rate" in words(figure)


def test_a_constant_cell_has_no_battery_plot_and_a_global_proof(run):
    with pytest.raises(hemsim.InputError, match="no plot 'battery'"):
        hemsim.simulate(PAPER).plot("battery")
    printed = run("simulate", PAPER, "--no-plots").stdout
    assert "Proof           global" in printed and "Cells" not in printed
    assert "Proof" not in run("simulate", PAPER, "--no-plots", "--strategy", "cdcs").stdout


def test_a_local_proof_is_called_so_everywhere(run, here):
    path = CASES / "cell-hot.yaml"
    printed = run("simulate", path, "--out", "out", "--plot-format=svg").stdout
    page = Read(here / "out" / "report.html").text
    for text in (printed, page, run("check", path).stdout, run("compare", path).stdout):
        assert "local: a real cell" in text and "global" not in text
    assert all("no hotter than 43.0 °C" in each for each in (printed, page))
    assert (here / "out" / "battery.svg").exists()


def test_a_flight_that_breaks_a_limit_claims_no_proof(run):
    done = run("simulate", CASES / "cell-sag-too-deep.yaml", "--no-plots")
    assert done.exit_code == 3 and "Proof" not in done.stdout


def test_wear_is_in_the_cost_so_far():
    rows = hemsim.compare(CASES / "wear-cost.yaml", "cdcs,admm")
    cdcs, admm = (row.summary() for row in rows)
    assert abs(cdcs["wear_cost"] - admm["wear_cost"]) > 1
    drawn = line(rows.plot().axes[-1], "admm").get_ydata()[-1]
    assert drawn == pytest.approx(admm["cost"] - cdcs["cost"])
