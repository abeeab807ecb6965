"""Missions that release 3 answered wrongly, each with variations of the same kind."""

import re
import runpy
import shutil

import numpy as np
import pytest

import hemsim
from tests.support import MASS, MISSIONS, ROOT

ANSWERS = ROOT / "tests" / "data" / "answers"
STARTER, AT_THE_GATE = ANSWERS / "starter.yaml", ANSWERS / "at-the-gate.yaml"
TURBINE, MOTOR = "powertrain.turbine.rating", "powertrain.motor.rating"


def line(output, label):
    """Return the one printed line that has this label."""
    (found,) = (each for each in output.splitlines() if each.startswith(label))
    return found


# Designs and ranges


def track_text():
    times = np.arange(0, 3001, 30)
    altitudes = np.interp(times, [0, 600, 2100, 3000], [0, 13000, 13000, 0])
    rows = [f"{time},{altitude},140" for time, altitude in zip(times, altitudes, strict=True)]
    return "\n".join(["time [s],altitude [ft],tas [kt]", *rows])


PROFILE_TEXT = """time [s],power [kW],altitude [m],speed [m/s]
0,700,0,72
600,700,3000,72
600,300,3000,72
3000,300,0,72
"""


@pytest.mark.parametrize("kind", ["waypoints", "track", "power_profile"])
def test_size_keeps_the_limits_of_a_block_with_no_segments(here, kind):
    path, overrides = ANSWERS / "waypoints-reserves.yaml", {}
    if kind != "waypoints":
        table = here / "flight.csv"
        table.write_text(track_text() if kind == "track" else PROFILE_TEXT)
        overrides = {"flight": {kind: str(table)}}
    design = hemsim.size(path, {TURBINE: ("100 kW", "600 kW")}, overrides=overrides)
    known = hemsim.simulate(path, overrides={**overrides, TURBINE: "220 kW"})
    assert design.status == known.status == "ok"
    assert design.objective_value < known.fuel_kg


def test_a_range_with_stops_uses_the_whole_tank():
    full = hemsim.payload_range(ANSWERS / "range-stops.yaml", points=2).points[0]
    assert full.payload_kg == 687
    assert 895 <= full.range_km <= 900
    assert full.fuel_loaded_kg == pytest.approx(450, rel=5e-3)  # the schedule's tolerance


def test_a_flight_beyond_a_range_with_stops_does_not_fly():
    path = ANSWERS / "range-stops.yaml"
    overrides = {"aircraft.fuel_capacity": "400 kg"}
    full = hemsim.payload_range(path, points=2, overrides=overrides).points[0]
    for factor, status in ((1, "ok"), (1.01, "infeasible")):
        stretched = {**overrides, "flight.range": f"{factor * full.range_km} km"}
        assert hemsim.simulate(path, "least-load", overrides=stretched).status == status


@pytest.mark.parametrize(
    ("overrides", "known"),
    [
        ({}, {MASS: "600 kg", TURBINE: "150 kW"}),
        ({MOTOR: "170 kW"}, {MASS: "510 kg", TURBINE: "180 kW"}),
    ],
)
def test_a_design_with_a_real_cell_beats_a_known_one(overrides, known):
    path = ANSWERS / "real-cell.yaml"
    ranges = {MASS: ("50 kg", "800 kg"), TURBINE: ("150 kW", "600 kW")}
    design = hemsim.size(path, ranges, overrides=overrides)
    rival = hemsim.simulate(path, overrides={**overrides, **known})
    assert design.status == rival.status == "ok"
    assert design.objective_value <= rival.fuel_kg


# The reference and `turbine: off`


@pytest.mark.parametrize("strategy", ["reference", "conventional"])
def test_an_aircraft_with_no_battery_burns_nothing_while_parked(strategy):
    result = hemsim.simulate(AT_THE_GATE, strategy)
    assert result.summary()["segments"][0]["fuel_kg"] == 0
    assert any("runs its accessories on ground power" in note for note in result.notes)


def test_the_reference_taxis_on_its_turbines_and_says_so():
    taxiing = {"flight.segments.0.taxi.power": "90 kW"}
    result = hemsim.simulate(AT_THE_GATE, "reference", overrides=taxiing)
    assert result.status == "ok"
    assert result.summary()["segments"][0]["fuel_kg"] > 50
    (note,) = result.notes
    assert note.startswith("flight.segments.0.taxi.turbine:")
    assert "needs power here, so its turbines run" in note


@pytest.mark.parametrize(("accessories", "stops"), [("0 kW", True), ("10 kW", False)])
def test_the_reference_glides_unless_it_has_accessories_to_run(accessories, stops):
    gliding = {
        "flight.segments.4.descent.turbine": "off",
        "flight.segments.4.descent.rate": "2200 ft/min",
        "reference.powertrain.accessory_power": accessories,
    }
    result = hemsim.simulate(AT_THE_GATE, "reference", overrides=gliding)
    assert result.status == "ok"
    assert (result.summary()["segments"][4]["fuel_kg"] == 0) == stops


# Verdicts and messages


def test_a_strategy_that_stops_the_turbines_is_named_as_the_cause(here):
    shutil.copy(STARTER, here)
    result = runpy.run_path(str(ANSWERS / "stopper.py"))["result"]
    (violation,) = result.summary()["violations"]
    assert "turbines stopped by the strategy" in violation["message"]
    assert violation["key"] == "powertrain.turbine.shutdown"
    margin = result.summary()["margins"]["turbine_power"]
    assert margin["unit"] == "MW"
    assert margin["margin"] == pytest.approx(-np.nanmax(result.trace.shortfall_MW))


@pytest.mark.parametrize(
    ("mission", "settings", "second_key"),
    [
        ("starter", [f"{MOTOR}=50 kW"], MOTOR),
        ("real-cell", [f"{MOTOR}=20 kW", f"{TURBINE}=250 kW"], MOTOR),
        (
            "starter",
            ["powertrain.battery.max_discharge_power=0.3 C"],
            "powertrain.battery.max_discharge_power",
        ),
    ],
)
def test_two_parts_at_their_limits_are_a_certain_verdict(run, mission, settings, second_key):
    done = run("check", ANSWERS / f"{mission}.yaml", *(f"--set={each}" for each in settings))
    assert done.exit_code == 3
    assert line(done.stdout, "Broken limit").endswith(f"See {TURBINE} and {second_key}.")
    assert "search is local" not in done.output


@pytest.mark.parametrize(
    ("mission", "overrides", "key"),
    [
        ("starter", {"flight.segments.4.descent.rate": "5000 ft/min"}, "flight.segments.4.descent"),
        (
            "starter",
            {"reserves.segments.2.descent.rate": "5000 ft/min"},
            "reserves.segments.2.descent",
        ),
        ("waypoints-reserves", {"flight.waypoints.3.time": "37 min"}, "flight.waypoints"),
    ],
)
def test_a_dive_gets_a_warning_that_names_its_key(mission, overrides, key):
    result = hemsim.simulate(ANSWERS / f"{mission}.yaml", overrides=overrides)
    (warning,) = result.warnings
    assert "the speed cannot be held without airbrakes" in warning
    assert f"less steeply in {key}," in warning


def test_a_brisk_descent_gets_no_warning():
    result = hemsim.simulate(STARTER, overrides={"flight.segments.4.descent.rate": "1500 ft/min"})
    assert np.nanmin(result.trace.drive_power_MW) < 0
    assert not result.warnings


def test_a_climb_that_no_branch_flies_is_not_said_to_be_flown(run):
    done = run("check", STARTER, "--set=flight.start_altitude=5000 ft")
    assert done.exit_code == 0
    assert "engine out on take-off can be flown" not in done.stdout
    said = "The failure 'engine out on take-off' was not checked in full."
    assert line(done.stdout, "Verdict").endswith(said)

    result = hemsim.simulate(STARTER, overrides={"flight.start_altitude": "5000 ft"})
    takeoff, go_around = result.summary()["failures"]
    assert (takeoff["status"], takeoff["left_out"]) == ("not_checked", ["climb"])
    assert (go_around["status"], go_around["left_out"]) == ("ok", [])
    assert result.not_checked == ("failure_segments", "worst_case", "field_length", "day")
    assert "was not checked in full.</p>" in result._repr_html_()


def test_a_failure_with_nothing_left_to_fly_is_not_checked():
    below = [{"climb": {"to": "2000 ft", "rate": "600 ft/min", "cas": "140 kt"}}]
    result = hemsim.simulate(ANSWERS / "least-load.yaml", overrides={"failures.0.segments": below})
    (failure,) = result.summary()["failures"]
    assert (failure["status"], failure["left_out"]) == ("not_checked", ["climb"])


def test_the_solver_counts_the_plans_that_it_proved(run):
    noise = "--set=disturbance={demand_noise: 3 %, seed: 4}"
    done = run("simulate", MISSIONS / "hybrid-vtol.yaml", noise, "--no-plots")
    assert done.exit_code == 4
    unplanned, solves = re.search(r"(\d+) of (\d+) solves found no plan", done.stderr).groups()
    proved = int(solves) - int(unplanned)
    assert f"{proved} of the {solves} plans proved" in line(done.stdout, "Solver")
    assert "each plan" not in done.stdout


def test_the_solver_claims_every_plan_where_it_proved_them_all(run):
    done = run("simulate", MISSIONS / "hybrid-vtol.yaml", "--no-plots")
    assert done.exit_code == 0
    assert "each plan within" in line(done.stdout, "Solver")


# Disturbances, and the fuel on board


@pytest.mark.parametrize("bias", [0.01, 0.03, -0.01])
def test_a_bias_does_not_put_a_stop_off_for_ever(bias):
    path = ANSWERS / "stops-bias.yaml"
    result = hemsim.simulate(path, overrides={"disturbance.demand_bias": bias})
    # With the fans that much worse in the model too, this is the best that foresight could do.
    foreseen = {"disturbance": None, "powertrain.fan.efficiency": 0.82 / (1 + bias)}
    assert result.status == "ok"
    assert result.fuel_kg == pytest.approx(
        hemsim.simulate(path, overrides=foreseen).fuel_kg, rel=0.03
    )


def test_least_load_counts_the_fuel_of_a_failures_branch():
    path = ANSWERS / "least-load.yaml"
    least, cdcs = (hemsim.simulate(path, name) for name in ("least-load", "cdcs"))
    assert least.status == cdcs.status == "ok"
    assert hemsim.payload_range(path, points=2).points[0].range_km >= 340


def test_admm_counts_the_fuel_that_it_need_not_carry():
    admm, least = hemsim.compare(ANSWERS / "auto-fuel-price.yaml", "admm,least-load")
    assert admm.result.objective_value <= least.result.objective_value * (1 + 1e-6)
    assert (admm.result.status, round(admm.result.objective_value, 2)) == ("ok", 650.16)


@pytest.mark.parametrize("bias", [1e-9, 1e-7, -1e-5, -0.001])
def test_a_sized_design_flies_under_a_disturbance_that_cannot_harm_it(bias):
    changes = {"disturbance.demand_bias": bias}
    assert hemsim.simulate(ANSWERS / "sized-worst-day.yaml", overrides=changes).status == "ok"


@pytest.mark.parametrize("name", ["sized-worst-day", "starter"])
def test_the_energy_that_is_available_is_what_the_block_can_use(run, name):
    said = line(run("check", ANSWERS / f"{name}.yaml").stdout, "Battery  ")
    available = float(re.search(r"of which ([\d.]+) MJ", said)[1])
    used = hemsim.simulate(ANSWERS / f"{name}.yaml").summary()["battery_energy_MJ"] / 2
    assert available == pytest.approx(used, rel=0.03) and used <= available * (1 + 1e-5)
