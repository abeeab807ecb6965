"""What a user sees of a day of legs: the commands, the Python result, the files and the plots."""

import json

import jsonschema
import numpy as np
import pytest
import yaml

import hemsim
from hemsim.days.messages import named_legs, remarks_of_legs
from hemsim.inputs.json_schema import json_schema
from hemsim.report.energy import energy_balance
from hemsim.report.flight_text import flight_text
from hemsim.studies.worst_case_cost import worst_case_cost
from tests.support import read_csv

ODD = "=<b>$x$ [red]"
FLIGHT = yaml.safe_load("""
name: shuttle
aircraft:
  {empty_mass: 4300 kg, payload: 1700 kg, fuel_mass: auto, wing_area: 32 m^2,
   polar: {cd0: 0.028, k: 0.042}}
powertrain:
  topology: parallel
  count: 2
  fan: {efficiency: 0.82}
  turbine: {rating: 450 kW, sfc: 0.31 kg/kWh, no_load_fuel: 22 %}
  motor: {rating: 400 kW, efficiency: 0.95}
  battery:
    {mass: 560 kg, specific_energy: 320 Wh/kg, soc_range: [0.15, 0.95], voltage: 800 V,
     resistance: 0.1 ohm}
flight:
  range: 200 km
  segments:
    - takeoff: {duration: 40 s, power: 160 W/kg}
    - climb: {to: 3000 m, rate: 4.5 m/s, tas: 88 m/s}
    - cruise: {tas: 88 m/s}
    - descent: {to: 0 m AGL, rate: 4.2 m/s, tas: 88 m/s}
atmosphere: {isa_offset: 5 K}
reserves: {contingency: 10 %, fuel: 50 kg}
simulation: {step: 300 s, grid: by-segment}
""")
ELECTRIC = {
    "powertrain.topology": "electric",
    "powertrain.turbine": None,
    "powertrain.motor.rating": "900 kW",
    "powertrain.battery.mass": "1500 kg",
    "reserves": None,
}


def day_of(count):
    ends = "hub", ODD
    legs = [{"from": ends[index % 2], "to": ends[1 - index % 2]} for index in range(count)]
    airports = {"hub": {"charger": "300 kW", "elevation": "100 m"}, ODD: None}
    return FLIGHT | {"day": {"airports": airports, "turnaround": "25 min", "legs": legs}}


@pytest.fixture(scope="module")
def day():
    return hemsim.simulate(day_of(3), overrides={"day.legs.1.range": "250 km"})


@pytest.fixture
def day_file(here):
    (here / "day.yaml").write_text(yaml.safe_dump(day_of(3)))
    return "day.yaml"


def test_a_day_is_a_result_whose_legs_are_flights(day, here):
    assert all(isinstance(each, hemsim.Result) for each in (day, *day.legs))
    assert day.fuel_kg == pytest.approx(sum(each.fuel_kg for each in day.legs))
    table = day.to_dataframe()
    assert table["fuel_used_kg"].iloc[-1] == pytest.approx(day.fuel_kg)
    assert table.columns[-1] == "leg" and set(table["leg"]) == {1, 2, 3}
    second = day.legs[1]
    assert second.legs == ()
    assert second.to_dataframe()["distance_km"].iloc[-1] == pytest.approx(250)
    with pytest.raises(hemsim.InputError, match="save the whole day"):
        second.save("leg")


def test_the_energy_of_every_leg_is_counted(day):
    sources, uses = energy_balance(day)
    assert sources["Batteries, net"] == pytest.approx(day.summary()["battery_energy_MJ"])
    assert sum(sources.values()) == pytest.approx(sum(uses.values()))


def test_a_strategy_with_no_battery_shows_none():
    text = flight_text(hemsim.simulate(day_of(2), "conventional"))
    assert "Fuel loaded (kg)" in text and "Charger" not in text and "Needs" not in text


def test_the_saved_mission_gives_the_same_day(here):
    legs = {
        "day.legs.0.atmosphere": {"headwind": "20 kt"},
        "day.legs.1.reserves": {"fuel": "80 kg"},
        "day.legs.2.flight": {"range": "180 km"},
        "actual.aircraft.polar.cd0": 0.029,
    }
    mission = day_of(3)
    mission["day"]["legs"][2] |= {"reserves": None, "atmosphere": {"isa_offset": None}}
    flown = hemsim.simulate(mission, "cdcs", overrides=legs)
    saved = flown.save("out", plots=False) / "mission.yaml"
    again = hemsim.simulate(saved, "cdcs")
    assert again.summary()["legs"] == flown.summary()["legs"]
    written = yaml.safe_load(saved.read_text())
    assert written["day"]["legs"][0]["atmosphere"] == {"headwind": "20 kt"}


def test_the_schema_knows_a_day():
    validator = jsonschema.Draft202012Validator(json_schema())
    mission = day_of(2)
    mission["day"]["legs"][0]["flight"] = {"range": "100 km"}
    assert not list(validator.iter_errors(mission))
    mission["day"]["airports"]["hub"]["chargers"] = "1 kW"
    assert not validator.is_valid(mission)


def test_simulate_shows_each_leg_and_keeps_names_as_text(run, day_file, here):
    done = run("simulate", day_file, "--out", "out", "--plot-format", "svg")
    assert done.exit_code == 0
    assert done.stdout.count(ODD) == 4  # three legs and one turnaround
    page = (here / "out" / "report.html").read_text()
    assert ODD not in page and page.count("=&lt;b&gt;$x$ [red]") >= 4
    assert page.index("charge through the day") < page.index(">Legs<") < page.index(">Turnarounds<")
    assert len(json.loads((here / "out" / "summary.json").read_text())["turnarounds"]) == 2


def test_check_and_compare_count_the_whole_day(run, day_file):
    fuel = hemsim.simulate(day_file).fuel_kg
    assert f"can be flown, on {fuel:.4g} kg of fuel" in run("check", day_file).stdout
    rows = hemsim.compare(day_file, "cdcs,admm")
    assert rows[1].result.fuel_kg == fuel and rows[1].saving_percent > 0
    difference = rows.plot().axes[-1].lines[1].get_ydata()[-1]
    assert difference == pytest.approx(fuel - rows[0].result.fuel_kg)


def test_a_day_that_runs_out_says_so_once(run, here):
    (here / "day.yaml").write_text(yaml.safe_dump(day_of(6)))
    settings = [f"--set={key}={value or 'null'}" for key, value in ELECTRIC.items()]
    done = run("simulate", "day.yaml", "--no-plots", *settings)
    assert done.exit_code == 3
    (line,) = (each for each in done.stdout.splitlines() if each.startswith("Broken limit"))
    assert "On leg 2" in line and line.endswith("The same limit is broken on legs 3 to 6.")
    # Not even a full battery would do for the first leg, since the day cannot be finished.
    assert "even a full battery at departure is not enough" in done.stdout

    (row,) = hemsim.sweep("day.yaml", {"day.turnaround": "25 min"}, overrides=ELECTRIC, jobs=1)
    assert [each.limit for each in row.violations] == ["power_shortfall"]
    assert row.reason in line


def test_a_sweep_varies_the_day_and_gives_each_seed_to_the_legs(day_file):
    noise, charger = {"disturbance.demand_noise": "2 %"}, "day.airports.hub.charger"
    vary = {charger: ["0 kW", "300 kW"], "disturbance.seed": [1, 2]}
    rows = hemsim.sweep(day_file, vary, "cdcs", overrides=noise, jobs=1, out="out")
    assert len({row.fuel_kg for row in rows}) == 4
    summary = hemsim.simulate(day_file, "cdcs", overrides=noise | rows[-1].values).summary()
    last = read_csv("out/sweep.csv")[-1]
    for key in "fuel_kg", "fuel_loaded_kg", "takeoff_mass_kg", "final_soc", "distance_km", "seed":
        assert float(last[key]) == pytest.approx(summary[key])


@pytest.mark.parametrize(
    ("key", "values", "headline"),
    [
        ("day.airports.hub.charger", "0 kW,300 kW", "The best run is cdcs with charger at hub 300"),
        ("day.legs.1.range", "180 km,200 km", "the task itself changes with the range on leg 2"),
    ],
)
def test_a_charger_can_be_the_best_but_a_shorter_leg_cannot(key, values, headline):
    assert headline in hemsim.sweep(day_of(3), {key: values}, "cdcs", jobs=1)._repr_html_()


def test_the_cost_of_a_worst_case_is_that_of_the_whole_day():
    worst = {"worst_case.disturbance.demand_bias": "5 %"}
    kept, without = worst_case_cost(hemsim.simulate(day_of(2), "cdcs", overrides=worst))
    assert without.fuel_kg == hemsim.simulate(day_of(2), "cdcs").fuel_kg
    assert len(kept.legs) == 2 and kept.summary()["worst_case"]["status"] == "ok"


def test_the_first_plot_marks_what_each_departure_needs(day):
    lines = {each.get_label(): each for each in day.plot("soc").axes[0].lines}
    needs = [100 * each.least_initial_soc for each in day.legs]
    assert lines["Least needed to depart"].get_ydata() == pytest.approx(needs)
    charging = lines["Charging"].get_ydata()
    assert np.nanmin(charging) == pytest.approx(100 * day.legs[1].final_soc)


def test_many_legs_are_drawn_as_their_mean_powers():
    day = hemsim.simulate(day_of(17), "cdcs")
    lines = {each.get_label(): each for each in day.plot("power").axes[0].lines}
    trace = day.legs[-1].trace
    mean = np.average(trace.turbine_power_MW[:-1], weights=np.diff(trace.time_s))
    assert lines["Turbine"].get_ydata()[-1] == pytest.approx(1e3 * mean)


def test_a_flight_reports_the_least_charge_with_which_it_could_depart():
    flight = hemsim.simulate(FLIGHT)
    assert f"{flight.least_initial_soc:.1%} is needed to depart" in flight_text(flight)


def test_remarks_that_differ_only_in_their_numbers_are_made_once():
    said = [["All."], ["All.", "It is 3 K over."], ["All.", "It is 4.5 K over."]]
    expected = ["All.", "Leg 2: It is 3 K over. It is much the same on leg 3."]
    assert list(remarks_of_legs(said)) == expected
    assert named_legs([1, 2, 4, 5, 6]) == "legs 1, 2 and 4 to 6"
    assert named_legs(range(1, 80, 2)) == "legs 1, 3, 5, 7, 9, 11 and 34 more"


def test_init_writes_a_day_that_the_planner_and_the_rules_can_fly(run):
    run("init")
    rows = hemsim.compare("day.yaml", "reference,cdcs,admm")
    assert [row.result.status for row in rows] == ["ok"] * 3
    assert len(rows[-1].result.legs) == 8 and 10 < rows[-1].saving_percent < 16


def test_a_comparison_with_hindsight_does_not_call_its_worst_case_unchecked(run, day_file, here):
    doubt = "--set=worst_case.disturbance.demand_bias=2 %"
    assert run("compare", day_file, "--strategies=admm,hindsight", doubt, "--out=o").exit_code == 0
    page = (here / "o" / "report.html").read_text()
    assert "Not checked" in page and "<code>worst_case</code>" not in page
