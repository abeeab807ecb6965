"""The keys of whole flights: what people type first, and what they get wrong."""

import contextlib
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hemsim
from tests.support import OPERATIONS, ROOT, case, operation

TEXT = (OPERATIONS / "reserves.yaml").read_text()
KNOT = 1852 / 3600


def faults(here, *edits):
    text = TEXT
    for old, new in edits:
        assert old in text
        text = text.replace(old, new, 1)
    (here / "m.yaml").write_text(text, encoding="utf-8")
    with pytest.raises(hemsim.InputError) as caught:
        hemsim.load_mission("m.yaml")
    return str(caught.value).split("\n")


END = "simulation: {step: 90 s, grid: by-segment}"
MISTAKES = [
    ("  wing_area: 32 m^2\n", "  fuel_capacity: 600 kg\n  wing_area: 32 m^2\n", "4: aircraft.fuel_mass: .*600 kg"),
    ("rating: 560 kW,", "rating: 560 kW, power_range: [0 W, 1 MW],", "12: powertrain.turbine.idle: applies only"),
    ("idle: 5 %", "idle: 600 kW", "12: powertrain.turbine.idle: expected at most the rating"),
    ("idle: 5 %", "idle: 5 kg", "12: powertrain.turbine.idle: .*a power .*, or a fraction"),
    ("sfc: 0.31 kg/kWh", "fuel_map: {linear: 0.3 kg/kWh}", "12: powertrain.turbine.no_load_fuel: applies only"),
    ("{rating: 400 kW, ", "{", "13: powertrain.motor: expected power_range or rating"),
    ("efficiency: 0.95", "efficiency: 0.95, mass: 1 kg, specific_power: 1 W/kg", "13: powertrain.motor.mass: clashes"),
    ("{rating: 400 kW,", "{rating: 400 kW, power: 1 MW,", "13: power: means rating"),
    ("    cell:", "    resistance: 1 ohm\n    cell:", "20: powertrain.battery.cell: clashes"),
    ("capacity: 3 Ah, ", "", "19: powertrain.battery.cell.capacity: missing"),
    ("specific_energy: 320 Wh/kg", "capacity: 200 Ah", "14: powertrain.battery.voltage: missing"),
    ("topology: parallel", "topology: turboelectric", "7: powertrain.generator: missing"),
    ("420 s, power: 90 kW", "420 s", "22: flight.segments.0.taxi.power: missing"),
    ("420 s,", "420 s, turbine: idle,", "22: flight.segments.0.taxi.turbine: expected on or off"),
    ("420 s,", "420 s, headwind: 3 kt,", "22: flight.segments.0.taxi.headwind: unknown key"),
    ("takeoff: {duration: 40 s, power: 160 W/kg}", "hover: {duration: 40 s}", "1: aircraft.rotor: missing"),
    ("rate: 5 m/s,", "rate: 5 m/s, angle: 3 deg,", "24: flight.segments.2.climb.angle: clashes"),
    ("190 km, tas: 92 m/s", "190 km, tas: 180 KCAS", "25: flight.segments.3.cruise.tas: .*give it as cas"),
    ("190 km, tas: 92 m/s", "190 km, speed: 180 kt", "25: flight.segments.3.cruise.speed: say which"),
    ("190 km,", "190 km, headwind: 95 m/s,", "25: flight.segments.3.cruise.headwind: expected less"),
    ("to: 1500 m", "to: 0 m", "30: reserves.segments.0.climb.to: expected an altitude above"),
    ("distance: 60 km, ", "", "31: reserves.segments.1.cruise: .*reserves.range to fill"),
    ("by-segment", "equal", "35: simulation.grid: .*expected by-segment"),
    (END, f"{END}\naccounting: {{objective: co2}}", "36: accounting.grid_co2: missing"),
    (END, f"{END}\naccounting: {{fuel_price: 0.9}}", "36: accounting.fuel_price: expected a price"),
    (END, f"{END}\naccounting: {{fuel_price: $1/kg, electricity_price: 19 ct/kWh}}", "36: accounting.electricity_price: .*one currency"),
    (END, f"{END}\nreference: nowhere.yaml", "36: reference: cannot read"),
    ("sfc:", "fuel: 1, sfc:", "12: powertrain.turbine.fuel: unknown key; did you mean 'fuel_map'"),
]  # fmt: skip


@pytest.mark.parametrize(("old", "new", "message"), MISTAKES, ids=[each[2] for each in MISTAKES])
def test_each_mistake_gets_one_message(here, old, new, message):
    found = [each for each in faults(here, (old, new)) if "descent.to" not in each]
    assert len(found) == 1 and re.match(f"m.yaml:{message}", found[0])


def test_every_fault_is_reported_in_one_run(here, run):
    edits = [
        ("payload: 1700 kg", "payload: 1700"),
        ("k: 0.042", "k: 0.042, oswald: 0.8"),
        ("count: 2", "count: two"),
        ("idle: 5 %", "idle: 600 kW"),
        ("efficiency: 0.95", "efficency: 0.95"),
        ("soc_range: [0.15, 0.95]", "initial_soc: 0.1\n    soc_range: [0.15, 0.95]"),
        ("rate: 5 m/s,", ""),
        ("duration: 240 s", "duration: 240"),
        ("1500 s, tas: 85 m/s", "1500 s"),
    ]
    lines = sorted(int(each.split(":")[1]) for each in faults(here, *edits))
    assert lines == [3, 6, 9, 12, 13, 17, 25, 28, 33]
    assert run("check", "m.yaml").stderr.count("Error: m.yaml:") == len(edits)


def test_a_huge_list_of_faults_is_cut_short(here):
    points = "".join(f"  - {{time: {index}, tas: 50 m/s}}\n" for index in range(5000))
    found = faults(
        here, (TEXT[TEXT.index("  segments:") : TEXT.index("reserves:")], f"  waypoints:\n{points}")
    )
    assert len(found) == 21 and found[-1] == "and 979 more"


@settings(max_examples=300)
@given(st.sampled_from(["weighed-parts", "hover", "least-cost", "electric"]), st.data())
def test_no_edits_crash_it(tmp_path_factory, name, data):
    text = (
        OPERATIONS / f"{name}.yaml"
    ).read_text() + f"reference: {OPERATIONS / 'conventional.yaml'}"
    pieces = re.findall(r"[\w./-]+|\s+|.", text)
    words = [index for index, piece in enumerate(pieces) if piece[0].isalnum()]
    junk = [
        "",
        "0",
        "-1",
        "1e9",
        "1e-9",
        "null",
        "[]",
        "{}",
        "[[1]]",
        "auto",
        "electric",
        "hold",
        "x",
    ]
    for _ in range(data.draw(st.integers(1, 4))):
        pieces[data.draw(st.sampled_from(words))] = data.draw(st.sampled_from(junk))
    path = tmp_path_factory.mktemp("edit") / "m.yaml"
    path.write_text("".join(pieces))
    with contextlib.suppress(hemsim.InputError):
        assert hemsim.simulate(hemsim.load_mission(path)).summary()["fuel_kg"] >= 0


@pytest.mark.parametrize(
    "speed",
    [
        {"ias": "150 kt"},
        {"cas": "150 KCAS"},
        {"speed": "150KIAS"},
        {"KCAS": 150},
        {"speed": "150 kt CAS"},
    ],
)
def test_speeds_as_pilots_write_them(speed):
    plain, typed = (
        operation(
            overrides={f"flight.segments.3.cruise.{key}": value for key, value in each.items()}
        )
        for each in ({"cas": "150 kt"}, speed)
    )
    assert typed.flight.duration == plain.flight.duration != operation().flight.duration


def test_ratings_and_capacities_as_data_sheets_give_them():
    changes = {
        "powertrain.turbine.power": "750 hp",
        "powertrain.propeller.efficiency": 0.8,
        "powertrain.battery.capacity": "220 Ah",
        "powertrain.battery.voltage": "800 V",
    }
    train = operation(overrides=changes).powertrain
    assert train.turbine.power_range == pytest.approx((27963.7, 559274.9), rel=1e-5)
    assert (train.fan.efficiency, train.battery.capacity) == (0.8, pytest.approx(176 * 3.6e6))
    # 222.2 cells in series and 73.3 in parallel.
    assert train.battery.loss_factor == pytest.approx(0.035 * (800 / 3.6) / (220 / 3) / 800**2)


def test_a_rating_that_drops_an_inherited_idle_says_so():
    assert "lowest power is 0" in case(overrides={"powertrain.turbine.rating": "4 MW"}).notes[0]


def test_an_angle_holds_while_the_speed_changes():
    changes = {
        "flight.segments.4.descent.angle": "-3 deg",
        "flight.segments.4.descent.eas": "60 m/s",
    }
    summary = hemsim.simulate(operation(overrides=changes)).summary()
    assert summary["segments"][4]["distance_km"] == pytest.approx(3 / np.tan(np.radians(3)))


def test_a_segments_own_wind_replaces_the_general_one():
    summary = hemsim.simulate(
        operation("wind-and-flaps", {"atmosphere.headwind": "-5 m/s"})
    ).summary()
    taxi, _, climb, cruise, *_ = summary["segments"]
    assert (taxi["distance_km"], cruise["distance_km"]) == (0, pytest.approx(190))
    assert cruise["duration_s"] == pytest.approx(190e3 / 77)
    assert climb["distance_km"] == pytest.approx(0.6 * ((92**2 - 25) ** 0.5 + 5))


def test_files_that_release_1_read_keep_equal_steps():
    assert np.ptp(case("caravan").steps.durations) == 0
    for changes in ({"simulation.grid": "by-segment"}, {"flight.segments.1.cruise.extra_drag": 0}):
        mission = case("caravan", changes)
        assert {span.end for span in mission.spans} <= set(mission.steps.edge_time)


PROFILE = "Time (min);Shaft power (kW);Remark\n0;100;a\n2;100;b\n2;700,5;c\n3,5;400;d\n30;400;e\n"


def profile(here, text=PROFILE, **changes):
    (here / "p.csv").write_text(text)
    changes = {"flight.power_profile": "p.csv", "aircraft": None, "reserves": None, **changes}
    return operation(overrides=changes)


def test_a_power_profile_takes_exact_means_and_needs_no_aircraft(here, run):
    result = hemsim.simulate(profile(here))
    shaft = 2e3 * result.trace.shaft_demand_MW[:3] - 24
    assert shaft == pytest.approx([100, (100 + 2 * (700.5 + 500.1667) / 2) / 3, 416.6944], rel=1e-6)
    assert (result.status, result.summary()["takeoff_mass_kg"]) == ("ok", None)
    assert any("ignored 'Remark'" in note for note in result.mission.notes)
    options = (
        "--set",
        "flight.power_profile=p.csv",
        "--set",
        "aircraft=null",
        "--set",
        "reserves=null",
    )
    assert run("simulate", OPERATIONS / "reserves.yaml", *options, "--out", "o").exit_code == 0
    assert run("check", "o/mission.yaml").exit_code == 0


def test_a_peak_that_a_steps_mean_hides_is_warned_of(here):
    spike = "time [s],power [kW]\n0,100\n130,100\n130,{0}\n133,{0}\n133,100\n600,100\n"
    assert hemsim.simulate(profile(here, spike.format(300))).warnings == ()
    result = hemsim.simulate(profile(here, spike.format(4000)))
    assert result.status == "ok" and "peaks at 4 MW" in result.warnings[0]
    fine = hemsim.simulate(profile(here, spike.format(4000), **{"simulation.step": "1 s"}))
    assert (fine.status, fine.warnings) == ("infeasible", ())


def test_a_turbine_is_sized_for_a_power_profile_with_no_aircraft(here):
    (here / "p.csv").write_text("time [s],power [kW]\n0,360\n3600,360\n")
    train = {
        "topology": "parallel",
        "count": 1,
        "turbine": {"rating": "400 kW", "sfc": "340 g/kWh"},
        "motor": {"rating": "200 kW", "efficiency": "100 %"},
        "battery": {"capacity": "60 kWh", "soc_range": [0, 1]},
    }
    key, mission = "powertrain.turbine.rating", {"flight": {"power_profile": "p.csv"}}
    design = hemsim.size({**mission, "powertrain": train}, {key: "100:500 kW"}, minimize=key)
    assert design.status == "ok"
    assert float(design.values[key].split()[0]) == pytest.approx(360 - 60, rel=1e-4)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("3,5;", "1;", "p.csv:5: .*out of order"),
        ("3,5;", "2;", "p.csv:5: .*twice at most"),
        (" (kW)", "", "p.csv:1: Shaft power: expected a unit"),
        ("Remark", "Fan power (kW)", "p.csv:1: .*the same quantity, the power"),
        ("700,5", "", "p.csv:4: .*expected a number"),
    ],
)
def test_a_bad_power_profile_names_its_line(here, old, new, message):
    with pytest.raises(hemsim.InputError, match=message):
        profile(here, PROFILE.replace(old, new))


def test_no_mutated_power_profile_crashes_it(here):
    dice, flown = np.random.default_rng(0), 0
    for _ in range(150):
        text = list(PROFILE)
        for at in dice.integers(0, len(text), 2):
            text[at] = dice.choice(["", ";", "\n", '"', "-", "9", ":", "e9"])
        with contextlib.suppress(hemsim.InputError):
            flown += hemsim.simulate(profile(here, "".join(text))).fuel_kg > 0
    assert flown > 10


WAYPOINTS = [
    {"time": "0 s", "altitude": "0 m", "cas": "120 kt"},
    {"time": "40 min", "altitude": "9000 m", "cas": "120 kt"},
]


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"flight.segments": [{"hold": {"duration": "9 min", "tas": "20 kt"}}]}, "lift coefficient .* flight.segments.0.hold"),
        ({"flight.segments": [{"hold": {"duration": "1 min", "mach": 1.2}}]}, "Mach 1.20 .* flight.segments.0.hold"),
        ({"flight.segments": [{"hold": {"duration": "1 min", "tas": speed}} for speed in ("50 m/s", "90 m/s")]}, "flight.segments.1.hold: never reaches"),
        ({"flight.waypoints": WAYPOINTS, "atmosphere.headwind": "130 kt"}, "atmosphere.headwind: .*blown backwards"),
        ({"flight.waypoints": [WAYPOINTS[0], {"time": "1 s", "tas": "90 m/s"}]}, "over 1 g.*flight.waypoints"),
        ({"flight.track": ROOT / "tests/data/tracks/track-alt-blank-start.csv"}, "flight.track: "),
    ],
)  # fmt: skip
def test_a_flight_beyond_the_model_is_warned_of(changes, warning):
    result = hemsim.simulate(case("caravan", {"flight.range": None, **changes}))
    assert any(re.search(warning, each) for each in result.summary()["warnings"])


def test_a_kind_of_speed_can_be_held_between_waypoints():
    assert (
        "speed_interpolation: as-given" in case("caravan", {"flight.waypoints": WAYPOINTS}).notes[0]
    )
    held = case(
        "caravan", {"flight.waypoints": WAYPOINTS, "flight.speed_interpolation": "as-given"}
    )
    steps = held.steps
    wanted = held.atmosphere.true_airspeed("cas", 120 * KNOT, steps.edge_altitude)
    assert steps.edge_airspeed == pytest.approx(wanted, rel=2e-5) and not held.notes
