"""Any table's columns can be named, and a refusal ends with the line that does it."""

import numpy as np
import pytest
import yaml

import hemsim
from tests import parts
from tests.support import MISSIONS, ROOT

LAYOUTS = ROOT / "tests" / "data" / "faults" / "layouts"
CELL, TURBINE = "powertrain.battery.cell", "powertrain.turbine"
POWERS = np.linspace(0, 600, 7)


def layout(name):
    return np.loadtxt(LAYOUTS / name, delimiter=",", skiprows=1)


# For each table: its mission, its key, the keys that it needs, its headings and its rows.
TABLES = {
    "fuel map": (
        MISSIONS / "starter.yaml",
        f"{TURBINE}.fuel_map.table",
        {},
        {"power": "power [kW]", "fuel_flow": "fuel flow [kg/h]"},
        np.array([POWERS, 40 + 0.25 * POWERS]).T,
    ),
    "loss map": (
        MISSIONS / "starter.yaml",
        "powertrain.motor.loss_map.table",
        {},
        {"output": "shaft power [kW]", "input": "electrical power [kW]"},
        np.array([POWERS, 2 + 1.04 * POWERS]).T,
    ),
    "deck": (
        MISSIONS / "king-air-deck.yaml",
        f"{TURBINE}.deck.table",
        {f"{TURBINE}.deck.corrected": "none"},
        {"altitude": "altitude [ft]", "power": "power [kW]", "fuel_flow": "fuel flow [kg/h]"},
        [(feet, kw, 50 - feet / 1e3 + kw / 4) for feet in (0, 3e4) for kw in (50, 400, 800)],
    ),
    "propeller": (
        MISSIONS / "king-air-deck.yaml",
        "powertrain.fan.map",
        {},
        {"j": "J", "cp": "CP", "ct": "CT"},
        [(j, cp, 0.8 * cp / j) for j in (0.5, 1, 2.5) for cp in (0.02, 0.1, 0.3)],
    ),
    "cell table": (
        LAYOUTS / "cell.yaml",
        f"{CELL}.table",
        {f"{CELL}.capacity": "3.2 Ah"},
        {"soc": "SOC", "voltage": "OCV [V]", "resistance": "R [mohm]"},
        layout("table-clean.csv"),
    ),
    "discharges": (
        LAYOUTS / "cell.yaml",
        f"{CELL}.discharges",
        {},
        {"time": "time [s]", "current": "current [A]", "voltage": "voltage [V]"},
        layout("log-clean.csv"),
    ),
    "power profile": (
        LAYOUTS / "profile.yaml",
        "flight.power_profile",
        {},
        {"time": "time [min]", "power": "power [kW]"},
        [(0, 80), (4, 60), (10, 50)],
    ),
    "track": (
        LAYOUTS / "cell.yaml",
        "flight.track",
        {},
        {"time": "time [min]", "altitude": "altitude [ft]", "tas": "tas [kt]"},
        [(0, 500, 80), (4, 2000, 85), (10, 500, 80)],
    ),
}


class Table:
    def __init__(self, name, folder):
        self.mission, self.key, self.others, self.headings, rows = TABLES[name]
        self.rows = np.array(rows, float)
        self.section = self.key.rpartition(".")[0]
        self.path = folder / "table.csv"

    def load(self, headings, rows, columns=None):
        self.path.write_text(parts.csv(",".join(headings), rows), encoding="utf-8")
        named = {f"{self.section}.columns": columns} if columns else {}
        return hemsim.load_mission(self.mission, {self.key: self.path, **self.others, **named})

    def assert_flies_as_the_plain_one(self, mission):
        plain = self.load(self.headings.values(), self.rows)
        found, expected = (hemsim.simulate(each, "cdcs").summary() for each in (mission, plain))
        for key in ("fuel_kg", "battery_energy_MJ", "duration_s"):
            assert found[key] == pytest.approx(expected[key], rel=1e-9)


@pytest.fixture(params=TABLES)
def table(request, tmp_path):
    return Table(request.param, tmp_path)


@pytest.mark.parametrize("by_position", [False, True])
def test_any_column_can_be_named_with_its_unit(table, by_position):
    headings = [f"CH_{number}x" for number in range(len(table.headings))]
    columns = {}
    for number, (quantity, heading) in enumerate(table.headings.items()):
        name = f"column {number + 1}" if by_position else headings[number]
        columns[quantity] = name + "".join(heading.partition(" [")[1:])
    table.assert_flies_as_the_plain_one(table.load(headings, table.rows, columns))


def test_a_refusal_of_rival_columns_ends_with_the_line_that_settles_it(table):
    headings = [*table.headings.values()]
    twice = [*headings, headings[-1]], np.column_stack([table.rows, 0.9 * table.rows[:, -1]])
    with pytest.raises(hemsim.InputError, match="the same quantity") as refusal:
        table.load(*twice)
    line = str(refusal.value).rpartition(f"write this under {table.section}: ")[2]
    table.assert_flies_as_the_plain_one(table.load(*twice, **yaml.safe_load(line)))


def test_a_name_that_fits_no_column_is_refused(table):
    quantity = next(iter(table.headings))
    with pytest.raises(hemsim.InputError, match=rf"no column 'XYZ' for .*columns\.{quantity};"):
        table.load(table.headings.values(), table.rows, {quantity: "XYZ"})


@pytest.mark.parametrize("table", sorted(TABLES.keys() - {"propeller"}), indirect=True)
def test_a_named_unit_of_the_wrong_kind_is_refused(table):
    quantity, heading = list(table.headings.items())[-1]
    name = heading.partition(" [")[0]
    with pytest.raises(hemsim.InputError, match=rf"columns\.{quantity}"):
        table.load(table.headings.values(), table.rows, {quantity: f"{name} [kg]"})


@pytest.mark.parametrize("heading", ["P_in/kW", "power in [kW]", "P in (kW)"])
def test_the_word_in_marks_an_input_and_is_no_inch(tmp_path, heading):
    table = Table("loss map", tmp_path)
    table.assert_flies_as_the_plain_one(table.load(["shaft power [kW]", heading], table.rows))
