"""How `actual` and the worst case are shown: on the terminal, on the page and in the plots."""

import numpy as np
import pytest

import hemsim
from hemsim.studies import worst_case_cost as costs
from tests.report.test_page import HOSTILE, Read
from tests.report.test_plots import line, words
from tests.support import MISSIONS

STARTER = MISSIONS / "starter.yaml"
# With these turbines, the go-around needs the battery.
COARSE = {"simulation.step": "150 s", "powertrain.turbine.rating": "450 kW"}
WORST = COARSE | {
    "worst_case.aircraft.polar.cd0": "0.032",
    "worst_case.disturbance.soc_error": "4 %",
}
TOO_HARD = COARSE | {"worst_case.powertrain.battery.health.capacity": "10 %"}
HEADWIND = {"actual.atmosphere.headwind": "5 kt"}
SLOWER = {"actual.flight.segments.3.cruise.tas": "170 kt"}


def options(changes):
    return [word for key, value in changes.items() for word in ("--set", f"{key}={value}")]


def labelled(text, label):
    return [each[16:] for each in text.splitlines() if each[:16].strip() == label]


class Greedy:
    """It takes all from the battery that the guard allows."""

    name = "greedy"

    def start(self, forecast):
        self.safe_power = forecast.safe_power

    def battery_power(self, state):
        return self.safe_power(state.idle_power)


@pytest.mark.parametrize("change", [{}, SLOWER], ids=["as planned", "a changed flight"])
def test_a_rule_that_spends_all_it_may_comes_down_to_the_floor_that_is_drawn(change):
    """The actual battery and gauge are the worst case's, so no allowance lies between the two."""
    worn = {
        "worst_case.powertrain.battery.health.capacity": "80 %",
        "actual.powertrain.battery.health.capacity": "80 %",
        "actual.disturbance.soc_error": "4 %",
    }
    result = hemsim.simulate(STARTER, Greedy(), overrides=WORST | worn | change)
    axes = result.plot("soc").axes[0]
    minutes, floor = line(axes, "Charge needed: worst case").get_data()
    above = np.interp(minutes, *line(axes, "The flight").get_data()) - floor
    assert minutes[-1] == pytest.approx(result.mission.flight.duration / 60)
    assert above.min() == pytest.approx(0, abs=0.1)


def test_an_electric_aircraft_has_a_floor_though_it_has_no_guard():
    """With nothing to choose, it stays about as many J above its own floor all the way."""
    same = {"worst_case.disturbance.soc_error": "0 %"}
    result = hemsim.simulate(MISSIONS / "electric-trainer.yaml", overrides=same)
    floor = line(result.plot("soc").axes[0], "Charge needed: worst case").get_ydata() / 100
    battery = result.mission.powertrain.battery
    above = battery.energy_at(result.trace.soc[: len(floor)]) - battery.energy_at(floor)
    assert above.min() > 0 and np.ptp(above) < 0.01 * battery.capacity


def test_the_cap_on_temperature_is_drawn_only_below_the_limit():
    hot = {
        "powertrain.battery.thermal.max": "33 degC",
        "worst_case.powertrain.battery.health.resistance": "160 %",
    }
    axes = hemsim.simulate(STARTER, "cdcs", overrides=COARSE | hot).plot("battery").axes[-1]
    cap = line(axes, "Hottest allowed").get_ydata()
    assert np.nanmin(cap) < 32.9 and np.nanmax(cap) <= 33 and np.isnan(cap).any()


def test_a_worst_case_that_cannot_be_flown_is_not_laid_on_the_flight(run, here):
    printed = run("simulate", STARTER, *options(TOO_HARD), "--out", "out", "--plot-format", "svg")
    assert labelled(printed.stdout, "Status") == ["infeasible, in the worst case"]
    assert labelled(printed.stdout, "Worst case")[0].startswith("cannot be flown; tightest")
    assert "Broken limit" not in printed.stdout and "the flight has" not in printed.stdout
    page = Read(here / "out" / "report.html").text
    assert "Its worst case cannot be flown with admm." in page
    assert "The flight itself keeps its limits." in page and "On an ordinary" not in page

    rows = hemsim.compare(STARTER, "cdcs,hindsight", overrides=TOO_HARD)
    for figure in rows[0].result.plot(), rows.plot():
        drawn = words(figure)
        assert "(worst case infeasible)" in drawn
        assert "Broken" not in drawn and "Breaks" not in drawn
    assert "Only hindsight can fly it." in rows._repr_html_()


def test_the_cost_is_that_of_the_ordinary_flight_whatever_was_flown(run):
    kept, without = (hemsim.simulate(STARTER, overrides=each) for each in (WORST, COARSE))
    more = kept.mission.aircraft.fuel_mass - without.mission.aircraft.fuel_mass
    noisy = WORST | HEADWIND | {"disturbance.demand_noise": "1 %"}
    printed = run("check", STARTER, *options(noisy)).stdout
    (cost,) = labelled(printed, "Its cost")
    assert f"{kept.fuel_kg:.2f} kg with the worst case and {without.fuel_kg:.2f} kg without" in cost
    assert float(cost.split("It loads ")[1].split()[0]) == pytest.approx(more, abs=0.02)
    (verdict,) = labelled(printed, "Worst case")
    assert verdict.startswith("can be flown; tightest margin") and "mass" not in verdict


def test_the_ordinary_flights_are_flown_only_for_the_page(run, here, monkeypatch):
    flown = []

    def counted(mission, strategy):
        flown.append(mission.worst_case is not None)
        return hemsim.simulate(mission, strategy)

    monkeypatch.setattr(costs, "simulate", counted)
    result = hemsim.simulate(STARTER, overrides=WORST)
    result.save("bare", plots=False)
    assert "The worst case" in result._repr_html_() and flown == []
    page = Read(result.save("out", plots="svg") / "report.html")
    assert "On an ordinary flight with admm" in page.text and flown == [False]


def test_check_says_what_actual_changes_and_when_that_is_told(run):
    (told,) = labelled(run("check", STARTER, *options(COARSE | HEADWIND)).stdout, "Actual")
    assert "in atmosphere.headwind." in told and told.endswith("at the start of the block.")
    (told,) = labelled(run("check", STARTER, *options(COARSE | SLOWER)).stdout, "Actual")
    assert told.endswith("at 18.8 min, when 'cruise' begins.")


def test_a_name_in_the_worst_cases_margins_stays_text(here):
    named = {f"failures.{index}.name": f"{HOSTILE}{index}" for index in range(2)}
    page = Read(hemsim.simulate(STARTER, overrides=WORST | named)._repr_html_())
    assert "after the failure" in page.text and "script" not in page.tags


def test_a_saving_is_against_the_references_own_actual_flight():
    own, reference = hemsim.compare(STARTER, "admm,reference", overrides=COARSE | HEADWIND)
    in_that_wind = COARSE | {"atmosphere.headwind": "5 kt"}
    told = hemsim.simulate(STARTER, "reference", overrides=in_that_wind)
    assert reference.result.fuel_kg == pytest.approx(told.fuel_kg, rel=1e-3)
    saved = 100 * (1 - own.result.fuel_kg / reference.result.fuel_kg)
    assert own.saving_percent == pytest.approx(saved)
