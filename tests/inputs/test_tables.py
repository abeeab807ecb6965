import numpy as np
import pytest

import hemsim
from hemsim.errors import Caution
from hemsim.inputs.tables.maps import read_machine_map
from tests import parts
from tests.support import CASES, MISSIONS, ROOT, case, fuel

SHEETS = ROOT / "tests" / "data" / "sheets"
MISSION = SHEETS / "mission.yaml"

POWERS = np.linspace(0, 5, 11)
TURBINE = "powertrain.turbine.fuel_map.table"


def table(path, header, *columns):
    rows = (",".join(f"{value:.10g}" for value in row) for row in zip(*columns, strict=True))
    path.write_text("\n".join((header, *rows)) + "\n")
    return path


def test_tables_of_known_maps_give_the_known_answer(here):
    motor = 0.02 + 1.02 * POWERS + 0.03 * POWERS**2
    flow = 0.0327 + 0.06 * POWERS + 0.006 * POWERS**2
    generated = np.linspace(-0.1, 4, 9)
    shaft = 0.05 + 1.02 * generated + 0.01 * generated**2
    changes = {
        TURBINE: table(here / "t.csv", "power_kW,fuel_flow_kg_h", 1e3 * POWERS, 3600 * flow),
        "powertrain.motor.loss_map.table": table(
            here / "m.csv", "Loss (MW),Shaft power (MW)", motor - POWERS, POWERS
        ),
        "powertrain.generator.loss_map.table": table(
            here / "g.csv", "shaft [MW],electrical [MW]", shaft, generated
        ),
    }
    result = hemsim.simulate(case("curved-series", changes))
    assert result.fuel_kg == pytest.approx(2138.8829, rel=1e-6)
    assert result.warnings == ()


def test_a_concave_table_gets_a_convex_fit_and_its_error(here):
    flow = 0.03 + 0.1 * POWERS - 0.004 * POWERS**2
    mission = case(
        overrides={TURBINE: table(here / "t.csv", "power [MW],fuel [kg/s]", POWERS, flow)}
    )
    slope, constant = np.polyfit(POWERS, flow, 1)
    assert mission.powertrain.turbine.fuel_map.coefficients == pytest.approx(
        (constant, slope / 1e6, 0)
    )
    assert f"largest {np.abs(constant + slope * POWERS - flow).max():.4g} kg/s" in mission.notes[0]


def test_use_outside_a_table_is_reported(here):
    short = table(here / "t.csv", "power [MW],fuel [kg/s]", [0, 1, 2], [0.03, 0.11, 0.2])
    (warning,) = hemsim.simulate(case(overrides={TURBINE: short})).warnings
    assert "turbine.fuel_map is used outside its table" in warning and "0 W to 2 MW" in warning
    changes = {"powertrain.fan.speed_scale": "3 rpm", "flight.waypoints.2.altitude": "14 km"}
    result = hemsim.simulate(hemsim.load_mission(MISSIONS / "paper-shaft-speed.yaml", changes))
    assert "the shaft speed is" in result.warnings[0] and "the altitude is" in result.warnings[1]


CLEAN = "Power [kW],Fuel flow [kg/s]\n0,0.0327\n1250,0.137\n2500,0.245\n5000,0.48\n"


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", ";").replace(".", ",").replace("1250", "1.250"),
        CLEAN.replace(",", "\t").upper(),
        CLEAN.replace("1250", "1250 KW"),
        CLEAN.replace("]\n", "]\n-----,-\n"),
        CLEAN.replace("1250", '"1,250"').lower(),
        "Bench test, 3 May\n\n" + CLEAN.replace("\n", ",,\n,,\n") + "Total,1\n",
        "sep=;\nPower;Fuel flow\nkW;kg/s\n" + CLEAN.split("\n", 1)[1].replace(",", " ; "),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(here, text):
    (here / "clean.csv").write_text(CLEAN)
    (here / "saved.csv").write_text(text, encoding="utf-16")
    path = CASES / "paper-parallel.yaml"
    assert fuel(path, {TURBINE: "saved.csv"}) == fuel(path, {TURBINE: "clean.csv"})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("[kW]", ""), "t.csv:1: expected one column each, with units"),
        (CLEAN.replace("kW", "mW"), "t.csv:1: .*milliwatts"),
        (CLEAN.replace("1250", "#DIV/0!"), "t.csv:3: Power .kW.: expected a number"),
        ("power [MW],fuel [kg/s]\n0,0.03\n5 mW,0.4\n", "t.csv:3: .*expected a number, not '5 mW'"),
        (CLEAN.replace("0.137", ""), "t.csv:3: Fuel flow .kg/s.: expected a number"),
        (CLEAN.replace("0.137", "0,137"), "t.csv:3: this row has 3 cells"),
        ("power [kW];fuel [kg/h]\n1.250;400\n2.500;800\n", "t.csv:2: .*could be 1.25 or 1250"),
        ("power [kW],fuel [kg/h]\n0,400\n2000,300\n", "t.csv:2: expected the input to rise"),
    ],
)
def test_a_doubtful_table_names_the_cause(here, text, message):
    (here / "t.csv").write_text(text)
    with pytest.raises(hemsim.InputError, match=message):
        case(overrides={TURBINE: "t.csv"})


def fuel_map(text, *options):
    return read_machine_map(parts.source(text), "turbine", *options)


def motor_map(text):
    return read_machine_map(parts.source(text), "motor")


def test_commas_inside_a_heading_do_not_split_it():
    mission = hemsim.load_mission(MISSION, {TURBINE: SHEETS / "table-comma-in-heading.csv"})
    line = 120 * parts.POUND_AN_HOUR, 0.56 * parts.POUND_AN_HOUR / parts.HP, 0
    assert mission.powertrain.turbine.fuel_map.coefficients == pytest.approx(line, abs=1e-15)
    assert any("ignored these columns: 'Throttle (input)'" in note for note in mission.notes)


def test_fuel_by_volume_is_weighed_with_a_note():
    mission = hemsim.load_mission(MISSION, {TURBINE: SHEETS / "table-litres.csv"})
    fitted = mission.powertrain.turbine.fuel_map
    assert fitted(300e3) == pytest.approx(180 * 0.8 / 3600, rel=0.005)
    assert any("0.8 kg/l" in note for note in mission.notes)


@pytest.mark.parametrize(
    ("heading", "litres"),
    [("fuel_l_h", 1), ("Fuel (L/min)", 60), ("FF (gph)", 3.785412), ("Fuel (US gal/h)", 3.785412)],
)
def test_any_unit_of_volume_and_any_density(heading, litres):
    fitted, _ = fuel_map(f"power [kW],{heading}\n100,30\n200,50\n", 720)
    assert fitted(200e3) == pytest.approx(50 * litres * 0.72 / 3600)


@pytest.mark.parametrize("condition", ["Altitude (ft)", "alt", "Mach", "KTAS", "ISA dev [K]"])
def test_several_flight_conditions_are_not_pooled(condition):
    text = (SHEETS / "table-two-altitudes.csv").read_text().replace("Altitude (ft)", condition)
    with pytest.raises(hemsim.InputError, match=r"t\.csv:1: .*turbine\.deck"):
        fuel_map(text)
    _, notes = fuel_map(text.partition("20000")[0])
    assert notes[1:] == [f"ignored these columns: '{condition}'."]


def test_curves_that_an_unknown_column_tells_apart_are_warned_of():
    text = (SHEETS / "table-two-altitudes.csv").read_text().replace("Altitude (ft)", "Bleed")
    (caution,) = (note for note in fuel_map(text)[1] if isinstance(note, Caution))
    assert "rows that differ in 'Bleed' are pooled" in caution


def test_impossible_rows_are_named_and_left_out():
    fitted, notes = fuel_map(CLEAN + "300,-0.01\n4000,0.001\n")
    assert fitted == fuel_map(CLEAN)[0] and all(isinstance(note, Caution) for note in notes[1:])
    assert "negative fuel flow: line 6" in notes[1] and "the fuel holds: line 7" in notes[2]
    good = "shaft power [kW],efficiency\n50,0.9\n100,0.94\n200,0.95\n"
    fitted, notes = motor_map(good + "150,1.02\n")
    assert fitted == motor_map(good)[0] and "above 1: line 5" in notes[1]
    with pytest.raises(hemsim.InputError, match=r"t\.csv:2: all rows .* heading with \[%\]"):
        motor_map(good.replace("0.9", "9"))


def test_a_torque_table_at_one_speed_needs_no_other_key():
    key = "powertrain.motor.loss_map.table"
    mission = hemsim.load_mission(MISSION, {key: SHEETS / "table-torque.csv"})
    power = 700 * 2000 * np.pi / 30
    assert mission.powertrain.motor.loss_map(power) == pytest.approx(power / 0.94, rel=0.01)
    assert hemsim.simulate(mission).status == "ok"


@pytest.mark.parametrize(
    ("unit", "size"), [("N*m", 1), ("Nm", 1), ("N·m", 1), ("kN m", 1e3), ("lb-ft", 1.355818)]
)
def test_a_torque_map_gives_its_motors_losses_at_each_speed(unit, size):
    rows = ((rpm, torque / size, share) for rpm, torque, share in parts.motor_rows())
    found, notes = motor_map(parts.csv(parts.MOTOR_HEADER.replace("N*m", unit), rows))
    assert np.array(found.speeds) * 30 / np.pi == pytest.approx([2000, 4000, 6000])
    for speed, each in zip(found.speeds, found.maps, strict=True):
        torque = np.array([0, 250, 1400])
        loss = parts.motor_loss(speed * 30 / np.pi, torque)
        assert each(speed * torque) - speed * torque == pytest.approx(loss, rel=1e-5)
        assert each.measured == pytest.approx((0, 1400 * speed))
    assert "left out 8 rows with no power" in notes[1]


def test_a_bench_need_not_hold_its_speed_exactly():
    rows = [(rpm + torque / 200, torque, share) for rpm, torque, share in parts.motor_rows()]
    found, _ = motor_map(parts.csv(parts.MOTOR_HEADER, [row for row in rows if row[0] > 100]))
    assert np.array(found.speeds) * 30 / np.pi == pytest.approx([2000, 4000, 6000], rel=0.003)


def test_points_on_efficiency_contours_give_the_motor_at_any_speed():
    rpm, torque = np.random.default_rng(7).uniform([800, 50], [6000, 1400], (60, 2)).T
    power = rpm * torque * np.pi / 30
    rows = zip(rpm, torque, power / (power + parts.motor_loss(rpm, torque)), strict=True)
    losses, _ = read_machine_map(parts.source(parts.csv(parts.MOTOR_HEADER, rows)), "motor")
    speed = np.array([1500, 3333, 5200]) * np.pi / 30
    constant, linear, quadratic = losses.coefficients_at(speed)
    loss = constant + (linear - 1) * 700 * speed + quadratic * (700 * speed) ** 2
    assert loss == pytest.approx(parts.motor_loss(speed * 30 / np.pi, 700), rel=0.002)


def test_a_trainer_flies_on_a_digitised_contour_map():
    folder = ROOT / "tests" / "data" / "faults" / "answers"
    contours = {"powertrain.motor.loss_map": {"table": folder / "motor-contours.csv"}}
    summary = hemsim.simulate(hemsim.load_mission(folder / "trainer.yaml", contours)).summary()
    assert summary["battery_energy_MJ"] == pytest.approx(45.6, abs=0.05)
