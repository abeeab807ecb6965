import math

import pytest

import hemsim
from tests.support import MISSIONS, OPERATIONS, PAPER, PLAIN, read_csv

# In level flight at one speed, the drag is PARASITIC + INDUCED·m².
FORCE = 0.5 * 0.9 * 90**2 * 32
PARASITIC, INDUCED = 0.028 * FORCE, 0.042 * 9.80665**2 / FORCE
LEVEL = """
aircraft: {empty_mass: 4000 kg, payload: 1500 kg, wing_area: 32 m^2, polar: {cd0: 0.028, k: 0.042}}
atmosphere: {density: 0.9 kg/m^3}
flight: {segments: [cruise: {distance: 100 km, tas: 90 m/s}]}
powertrain:
  count: 2
  topology: conventional
  fan: {efficiency: 0.8}
  turbine: {rating: 900 kW, sfc: 0.3 kg/kWh}
  motor: {rating: 900 kW, efficiency: 0.95}
  battery: {mass: 1000 kg, specific_energy: 300 Wh/kg, soc_range: [0.2, 1]}
"""
TANKS = {
    "aircraft.fuel_mass": "auto",
    "aircraft.fuel_capacity": "1200 kg",
    "aircraft.max_takeoff_mass": "6100 kg",
}


@pytest.fixture
def level(here):
    (here / "level.yaml").write_text(LEVEL)
    return "level.yaml"


def breguet(heavy, light):
    """In km, at constant speed and height: the integral of dm / (sfc · drag / efficiency)."""
    root = math.sqrt(INDUCED / PARASITIC)
    angle = math.atan(heavy * root) - math.atan(light * root)
    return 0.8 / (0.3 / 3.6e6) * angle / (PARASITIC * root) / 1e3


def test_a_conventional_aircraft_follows_breguet_round_the_corner(level):
    rows = hemsim.payload_range(level, points=3, overrides=TANKS).points
    assert [row.limit for row in rows] == ["takeoff_mass"] * 2 + ["fuel"] * 2
    assert [row.payload_kg for row in rows] == pytest.approx([1500, 900, 750, 0], abs=0.5)
    for row in rows:
        dry = 4000 + row.payload_kg
        assert row.status == "ok"
        assert row.range_km == pytest.approx(breguet(min(6100, dry + 1200), dry), rel=5e-4)


def test_an_electric_aircraft_flies_its_energy_over_its_drag(level):
    rows = hemsim.payload_range(
        level, points=3, overrides={"powertrain.topology": "electric"}
    ).points
    for row in rows:
        drag = PARASITIC + INDUCED * (6000 + row.payload_kg) ** 2
        assert (row.status, row.limit) == ("ok", "battery_energy")
        assert row.range_km == pytest.approx(0.8 * 600 * 3.6e3 * 0.95 * 0.8 / drag, rel=1e-5)


def test_size_finds_the_same_range_and_the_speed_of_least_drag(level):
    cruise = "flight.segments.0.cruise"
    vary = {f"{cruise}.distance": "1 km:5000 km", f"{cruise}.tas": "20 m/s:200 m/s"}
    electric = {"powertrain.topology": "electric"}
    design = hemsim.size(level, vary, maximize="distance_km", overrides=electric)
    least_drag = 2 * 7500 * 9.80665 * math.sqrt(0.028 * 0.042)
    assert design.objective_value == pytest.approx(
        0.8 * 600 * 3.6e3 * 0.95 * 0.8 / least_drag, rel=1e-4
    )


def test_a_payload_that_cannot_fly_has_no_range(level):
    rows = hemsim.payload_range(
        level, points=2, overrides=TANKS | {"aircraft.payload": "3 t"}
    ).points
    assert (rows[0].range_km, rows[0].status, rows[0].limit) == (None, "infeasible", "takeoff_mass")
    assert rows[1].payload_kg == pytest.approx(2100, abs=1) and rows[1].range_km < 5


def test_a_hybrid_and_its_reference_fly_each_range_and_no_further():
    path, coarse = PLAIN / "starter.yaml", {"simulation.step": "600 s"}
    found = hemsim.payload_range(path, points=2, overrides=coarse)
    for strategy, rows in (("admm", found.points), ("reference", found.reference)):
        for row in rows:
            for factor, status in ((1, "ok"), (1.0001, "infeasible")):
                changes = {
                    "aircraft.payload": f"{row.payload_kg} kg",
                    "flight.range": f"{row.range_km * factor} km",
                }
                mission = hemsim.load_mission(path, coarse | changes)
                assert hemsim.simulate(mission, strategy).status == status
    labels = found.plot().axes[0].get_legend_handles_labels()[1]
    assert labels[:2] == ["starter", "reference"] and len(found.reference) == 3


def test_the_command_writes_the_table_and_leaves_no_old_diagram(run, here, level):
    fuel = "--set", "aircraft.fuel_mass=500 kg", "--points", "2", "--out", "out"
    done = run("payload-range", level, *fuel)
    assert done.exit_code == 0 and "set it to auto" in done.stderr
    assert (here / "out/payload-range.png").exists()
    ranges = [float(row["range_km"]) for row in read_csv(here / "out/payload-range.csv")]
    assert ranges == pytest.approx([breguet(6000, 5500), breguet(4500, 4000)], rel=5e-4)
    weak = "--set", "powertrain.turbine.rating=10 kW"
    assert run("payload-range", level, *fuel, *weak, "--no-plots").exit_code == 3
    assert [each.name for each in (here / "out").iterdir()] == ["payload-range.csv"]


@pytest.mark.parametrize(
    ("path", "changes", "message"),
    [
        (PAPER, {}, "give empty_mass and payload"),
        (OPERATIONS / "conventional.yaml", {}, "nothing limits the automatic fuel load"),
        (
            OPERATIONS / "electric.yaml",
            {"flight.segments.1": "{hold: {duration: 60 s, tas: 80 m/s}}"},
            "a cruise",
        ),
    ],
)
def test_a_mission_with_no_diagram_says_why(path, changes, message):
    with pytest.raises(hemsim.InputError, match=message):
        hemsim.payload_range(path, overrides=changes)


def test_starts_that_come_too_close_are_named_as_the_limit():
    key = "powertrain.turbine.shutdown.min_time"
    changes = {
        "flight.segments.1.takeoff.turbine": "on",  # for 35 s, before the quiet climb
        key: "7 min",
        "simulation.step": "120 s",
        "solver.schedule_tolerance": "20 %",
    }
    found = hemsim.payload_range(MISSIONS / "range-extender.yaml", points=2, overrides=changes)
    assert {(row.range_km, row.limit, row.key) for row in found.points} == {(None, "min_time", key)}


def test_with_stops_each_range_flies_and_is_within_the_schedules_tolerance():
    path = MISSIONS / "range-extender.yaml"
    small = {"aircraft.fuel_capacity": "200 kg", "simulation.step": "120 s"}
    for row in hemsim.payload_range(path, points=3, overrides=small).points:
        for factor, status in ((1, "ok"), (1.006, "infeasible")):
            at = {
                "aircraft.payload": f"{row.payload_kg} kg",
                "flight.range": f"{row.range_km * factor} km",
            }
            assert hemsim.simulate(path, "least-load", overrides=small | at).status == status
