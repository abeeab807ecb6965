"""The plots are read as figures, since drawing them takes most of the time."""

import itertools

import numpy as np
import pytest
from matplotlib.text import Annotation, Text

import hemsim
from hemsim.report.plots.style import styled
from tests.support import CASES, MASS, MISSIONS, OPERATIONS, PLAIN, case, operation

STARTER = PLAIN / "starter.yaml"
RATING = "powertrain.turbine.rating"


def words(figure):
    return " | ".join(" ".join(each.get_text().split()) for each in figure.findobj(Text))


def line(axes, label):
    return next(each for each in axes.lines if each.get_label().startswith(label))


def test_plots_have_units_and_mark_broken_limits():
    result = hemsim.simulate(case("turbine-too-small"))
    for name, expected in {
        "profile": ("Altitude (m)", "True airspeed (m/s)", "Time (min)", "(infeasible)"),
        "power": ("Power per system (MW)", "Broken: power shortfall", "available power"),
        "soc": ("State of charge (%)", "Limits", "Broken: battery empty"),
        "fuel": ("Fuel used (kg)",),
    }.items():
        assert all(each in words(result.plot(name)) for each in expected), name


def test_starts_that_come_too_close_are_marked():
    pinned = {
        "flight.segments.3.cruise.turbine": "on",
        "flight.segments.4.descent.turbine": "off",
        "flight.segments.5.taxi.turbine": "on",
    }
    changes = pinned | {"powertrain.turbine.shutdown.min_time": "15 min"}
    result = hemsim.simulate(operation("stops-parallel", changes), "cdcs")
    assert "Broken: minimum time" in words(result.plot("power"))


def test_the_plots_say_why():
    result = hemsim.simulate(operation("electric-taxi"))
    trace, power = result.trace, result.plot("power")
    assert all(name in words(power) for name in {*trace.segment, "Turbines stopped"})
    (reserves,) = (each for each in power.axes[0].patches if each.get_label() == "Reserves")
    assert reserves.get_window_extent().x0 == pytest.approx(
        power.axes[0].transData.transform((result.summary()["block_time_s"] / 60, 0))[0]
    )
    available = line(power.axes[0], "Turbine's available").get_ydata()
    assert np.nanmax(available) == pytest.approx(560)  # the file's rating, in kW
    (price,) = result.plot("soc").axes[1].lines[:1]
    assert price.get_ydata()[0] == trace.energy_price_kg_MJ[0] > 0


def test_crowded_segment_names_do_not_overlap():
    figure = hemsim.simulate(MISSIONS / "hybrid-vtol.yaml").plot("fuel")
    with styled():
        figure.draw_without_rendering()
    names = [each for each in figure.findobj(Annotation) if each.get_text()]
    places = [each.xyann[0] * figure.axes[0].bbox.width / figure.dpi * 72 for each in names]
    across = np.diff(places) * np.sin(np.radians(names[0].get_rotation()))
    assert len(names) == 10 and across.min() > 0.85 * names[0].get_fontsize()


def test_a_level_flight_has_an_axis_from_the_ground_in_aviation_units():
    level = {"segments": [{"cruise": {"tas": "180 kt", "duration": "9 min"}}]}
    mission = operation("least-cost", {"flight": level | {"start_altitude": "8000 ft"}})
    upper, lower = hemsim.simulate(mission).plot("profile", units="aviation").axes
    for axes, label, value in ((upper, "Altitude (ft)", 8000), (lower, "True airspeed (kt)", 180)):
        assert axes.get_ylabel() == label and axes.lines[0].get_ydata() == pytest.approx(value)
        assert -0.1 * value < axes.get_ylim()[0] <= 0 and axes.get_ylim()[1] > 1.05 * value


def test_an_infeasible_run_has_no_bar_and_its_line_ends_where_it_fails():
    mission = case(overrides={"powertrain.turbine.power_range": "[0 MW, 2.5 MW]"})

    class Hoard:
        name = "hoard"

        def start(self, forecast):
            pass

        def battery_power(self, state):
            return 0.0

    rows = hemsim.compare(mission, [Hoard(), "open-loop", "admm"], "admm")
    failed = rows[0].result
    assert failed.violations and failed.fuel_kg < rows[2].result.fuel_kg * 1.05
    bars = rows.plot("differences")
    assert len(bars.axes[0].patches) == 1 and "infeasible: power shortfall" in words(bars)
    lowest = rows.plot().axes[-1]
    assert line(lowest, "hoard (infeasible)").get_xdata()[-1] == failed.violations[0].time / 60
    # These two coincide, so the one underneath must be broader, with marks elsewhere.
    under, over = line(lowest, "open-loop"), line(lowest, "admm")
    assert under.get_linewidth() > over.get_linewidth()
    assert under.get_markevery() != over.get_markevery()


def test_differences_are_in_the_objective():
    rows = hemsim.compare(OPERATIONS / "least-cost.yaml", "cdcs,admm")
    saved = rows[1].summary()["cost"] - rows[0].summary()["cost"]
    assert line(rows.plot().axes[-1], "admm").get_ydata()[-1] == pytest.approx(saved)
    first = rows.plot("differences").axes[0]
    assert first.get_xlabel().startswith("Cost") and first.patches[0].get_width() == saved < 0


def test_a_sweep_keeps_broken_limits_off_the_fuel_axis():
    rows = hemsim.sweep(STARTER, {MASS: "400 kg,0.8 t,1200 kg"}, jobs=1)
    fuel, strip = rows.plot().axes
    assert [each.get_text() for each in strip.get_yticklabels()] == ["maximum take-off mass"]
    assert strip.get_xlabel() == "Battery mass (kg)" and [*strip.lines[0].get_xdata()] == [1200]
    assert np.isnan(line(fuel, "admm").get_ydata()).tolist() == [False, False, True]
    assert [*line(fuel, "Best").get_xdata()] == [800]


def test_three_keys_get_small_multiples():
    vary = {"flight.range": "185.2 km,370.4 km", MASS: "0.3 t:1.2 t:3", RATING: "0.3 MW:0.6 MW:3"}
    figure = hemsim.sweep(STARTER, vary, jobs=1).plot(units="aviation")
    titles = [each.get_title().split("\n")[0] for each in figure.axes[:-1]]
    assert titles == ["Flight range: 100 NM", "Flight range: 200 NM"]
    assert "Infeasible: turbine rating" in words(figure) and "Best" not in words(figure)
    assert [len(line(axes, "Least for its").get_xdata()) for axes in figure.axes[:-1]] == [1, 1]


SEED, NOISE = "disturbance.seed", "disturbance.demand_noise"
AXES = {
    SEED: "1,2",
    NOISE: "1 %,2 %",
    MASS: "-1 kg,300 kg,2 t",
    "simulation.sampling": "start,average",
}


@pytest.mark.parametrize(
    "keys", [keys for count in (1, 2, 3, 4) for keys in itertools.combinations(AXES, count)][::2]
)
def test_every_shape_of_sweep_has_a_plot(keys):
    rows = hemsim.sweep(CASES / "full-hour.yaml", {key: AXES[key] for key in keys}, jobs=1)
    assert "Fuel" in words(rows.plot())


def test_an_electric_sweep_speaks_of_energy():
    trainer = PLAIN / "electric-trainer.yaml"
    rows = hemsim.sweep(trainer, {SEED: "1:3:3"}, overrides={NOISE: "1 %"}, jobs=1)
    (axes,) = rows.plot().axes
    assert axes.get_xlabel() == "Energy (MJ)" and "Mean energy (MJ)" in rows._repr_html_()
    assert set(axes.lines[0].get_xdata()) == {row.objective_value for row in rows}


def test_a_design_is_drawn_between_the_limits_that_bound_it():
    vary = {MASS: "100 kg:1500 kg", RATING: "100 kW:2000 kW"}
    design = hemsim.size(
        OPERATIONS / "size-parallel.yaml", vary, overrides={"simulation.step": "300 s"}
    )
    mass, rating = design.plot().axes
    assert mass.get_title("right") == "Above:\nTake-off mass" and "ower" in rating.get_title("left")
    (chosen,) = line(rating, "Best design").get_xdata()
    assert rating.get_xlim()[0] < chosen < rating.get_xlim()[1] < 1000
    assert not any(each.get_hatch() for each in (*mass.patches, *rating.patches))
