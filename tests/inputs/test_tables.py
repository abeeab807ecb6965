import numpy as np
import pytest

import hemsim
from tests.support import CASES, MISSIONS, case, fuel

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
