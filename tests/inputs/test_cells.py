"""A cell's keys and files. The cell is invented, so that every fit has a known answer."""

import numpy as np
import pytest
import yaml

import hemsim
from hemsim.inputs.documents.sources import Source
from hemsim.inputs.loader import Document
from hemsim.inputs.resolved import resolve
from hemsim.inputs.tables.discharges import read_discharges

AH = 2.5
TABLE = "SOC [%],OCV [V],R [mohm]\n0,3.0,60\n50,3.6,30\n100,4.2,30\n"
THERMAL = {"specific_heat": "1 kJ/kg/K", "conductance": "0.5 W/kg/K", "coolant": "68 degF"}


def true_voltage(soc):
    return 3.45 + 0.7 * soc - 0.75 * np.exp(-12 * soc)


def true_resistance(soc):
    return 0.03 + 0.02 * np.exp(-5 * soc)


def discharge(c_rate, rows=80, start=1.0, warming=0.0):
    """Time, charge in Ah, current, voltage and °C, down to 2.65 V."""
    soc = np.linspace(start, 0, rows)
    kelvin = 298.15 + warming * c_rate * (start - soc)
    resistance = true_resistance(soc) * np.exp(15e3 / 8.314 * (1 / kelvin - 1 / 298.15))
    voltage, drawn = true_voltage(soc) - c_rate * AH * resistance, (start - soc) * AH
    columns = drawn / (c_rate * AH) * 3600, drawn, 0 * soc + c_rate * AH, voltage, kelvin - 273.15
    return np.array(columns).T[voltage > 2.65]


def long_layout(header, row, rates=(0.2, 1, 3), **options):
    rows = (
        row.format(
            c=c, t=t, q=q, mah=1e3 * q, i=i, neg=-i, v=v, T=T, s=1 - q / AH, pct=100 - 40 * q
        )
        for c in rates
        for t, q, i, v, T in discharge(c, **options)
    )
    return "\n".join([header, *rows, ""])


def side_by_side(header, shared_charge=False):
    curves = [discharge(c) for c in (0.2, 1, 3)]
    lines = [header]
    for row in range(len(curves[0])):
        cells = [
            (f"{1e3 * e[row, 1]}", f"{e[row, 3]}") if row < len(e) else ("", "") for e in curves
        ]
        flat = [cell for pair in cells for cell in pair]
        lines.append(",".join([flat[0], *flat[1::2]] if shared_charge else flat))
    return "\n".join(lines) + "\n"


def cycler_log(counts_charge, noise=0.002):
    """A part-charged cell is emptied. Then come three cycles, one with a rest, and a pulse."""
    dice, lines, clock, count = np.random.default_rng(0), [], 0.0, 0.0

    def log(step, seconds, current, voltage):
        nonlocal clock, count
        clock, count = clock + seconds, count + max(-current, 0) * seconds / 3600
        measured = current * (1 + noise * dice.normal()), voltage + noise * dice.normal()
        counter = f",{count}" * counts_charge
        lines.append(f"{clock},{step},1,{measured[0]},{measured[1]}{counter},25")

    for c_rate, start in ((1, 0.6), (0.2, 1), (1, 1), (3, 1)):
        for _ in range(3):
            log(1, 600, 0, true_voltage(start))
        curve = discharge(c_rate, 600, start)
        for row, (_, drawn, current, voltage, _) in enumerate(curve[1:]):
            log(2, curve[1, 0], -current, voltage)
            for _ in range(4 * (row == 200 and c_rate == 1)):
                log(3, 300, 0, true_voltage(start - drawn / AH))
        for soc in np.linspace(0, 1, 50):
            log(4, 144, AH / 2, true_voltage(soc) + 0.04)
    for _ in range(10):
        log(5, 1, -20, 3.5)
    counter = ",Discharge_Capacity" * counts_charge
    return "\n".join(
        [f"Test_Time,Step_Index,Cycle_Index,Current,Voltage{counter},Temperature", *lines]
    )


def fit(text, capacity=None, activation_energy=0.0):
    source = Source("d.csv", ".", "d.csv", text.encode())
    return read_discharges(source, capacity and capacity * 3600, activation_energy)


def assert_is_the_true_cell(cell, volts=0.004, share=0.04):
    socs = np.linspace(0.15, 0.97, 30)
    assert cell.capacity == pytest.approx(AH * 3600, rel=0.004)
    assert cell.open_circuit_voltage(socs) == pytest.approx(true_voltage(socs), abs=volts)
    assert cell.resistance(socs) == pytest.approx(true_resistance(socs), rel=share)


@pytest.mark.parametrize(
    ("header", "row", "capacity"),
    [
        ("Test,Time (s),Current (A),Voltage (V)", "{c}C,{t},{neg},{v}", None),
        ("time_s,current_A,voltage_V", "{t},{i},{v}", None),
        ("Rate,Capacity (mAh),Voltage (V)", "{c}C,{mah},{v}", None),
        ("Curve;Discharge capacity [Ah];U [V]", "{i} A;{q};{v}", None),
        ("C-rate,Ah,Voltage", "{c},{q},{v}", None),
        ("C-rate,time [s],voltage [V]", "{c},{t},{v}", AH),
        ("SOC,I [A],V [V]", "{s},{neg},{v}", AH),
        ("SOC (%)  Current (A)  Voltage (V)", "{pct:.4f} {i} {v}", AH),
    ],
)
def test_every_long_layout_gives_the_true_cell(header, row, capacity):
    cell, _ = fit(long_layout(header, row), capacity)
    assert_is_the_true_cell(cell)
    assert len(cell.table.discharges) == 3 and cell.table.fit_error < 0.002


@pytest.mark.parametrize(
    "header",
    [
        "0.2C capacity (mAh),0.2C voltage (V),1C capacity (mAh),1C voltage (V),3C (mAh),3C (V)",
        "C/5,,1C,,3C,\n" + ",".join(["Capacity (mAh),Voltage (V)"] * 3),
        "mAh_500mA,V_500mA,mAh_2.5A,V_2.5A,mAh_7.5A,V_7.5A",
        "Capacity [mAh],Voltage at 0.5 A [V],Voltage at 2.5 A [V],Voltage at 7.5 A [V]",
        "Capacity (mAh),0.2C,1C,3C",
    ],
)
def test_rates_may_stand_side_by_side(header):
    assert_is_the_true_cell(fit(side_by_side(header, header.count(",") == 3))[0])


@pytest.mark.parametrize("counts_charge", [False, True])
def test_a_noisy_cycler_log_gives_up_its_whole_discharges(counts_charge):
    cell, notes = fit(cycler_log(counts_charge))
    assert_is_the_true_cell(cell, volts=0.005, share=0.05)
    assert len(cell.table.discharges) == 3 and "no whole discharge from full" in " ".join(notes)


def test_self_heating_is_taken_out_only_with_temperatures_and_an_activation_energy():
    header, row = "t [s],I [A],V [V],T [degC]", "{t},{i},{v},{T}"
    warmed = long_layout(header, row, warming=10)
    assert_is_the_true_cell(fit(warmed, None, 15e3)[0])
    assert fit(warmed)[0].resistance(0.3) < 0.8 * true_resistance(0.3)
    unmeasured = long_layout(header[:-9], row[:-4], warming=10)
    assert "counts that gain twice" in " ".join(fit(unmeasured, None, 15e3)[1])


@pytest.mark.parametrize(
    ("header", "row", "options", "words"),
    [
        ("t [s],I [A],V [V]", "{t},{i},{v}", {"rates": (1, 1.02)}, "one rate only"),
        ("t [s],V [V]", "{t},{v}", {}, "no current or C-rate"),
        ("I [A],V [V]", "{i},{v}", {}, "no time or charge"),
        ("t [s],I [A]", "{t},{i}", {}, "no voltage"),
        ("t [s],current,V [V]", "{t},{i},{v}", {}, r"current: expected a unit"),
        ("t [s],C-rate,V [V]", "{t},{c},{v}", {}, "give cell.capacity"),
        ("Q [Ah],I [A],V [V]", "{s},{i},{v}", {}, "count what is drawn"),
    ],
)
def test_discharges_that_cannot_be_fitted_say_why(header, row, options, words):
    with pytest.raises(hemsim.InputError, match=words):
        fit(long_layout(header, row, **options))


def test_swapped_rates_and_a_packs_capacity_are_refused():
    with pytest.raises(hemsim.InputError, match="negative resistance"):
        fit(side_by_side("Capacity (mAh),3C,1C,0.2C", True), AH)
    with pytest.raises(hemsim.InputError, match="one cell, not a pack"):
        fit(long_layout("t [s],I [A],V [V]", "{t},{i},{v}"), 200)


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def document(table=TABLE, second="", **keys):
        (tmp_path / "cell.csv").write_text(table, encoding="utf-8")
        (tmp_path / "r.csv").write_text(second, encoding="utf-8")
        battery = {"mass": "100 kg", "specific_energy": "216 Wh/kg", "soc_range": [0.1, 1]}
        battery["cell"] = {"table": "cell.csv", "capacity": "3 Ah"}
        battery["max_discharge_power"] = "5 C"
        motor = {"rating": "90 kW", "efficiency": 0.9}
        polar = {"cd0": 0.03, "k": 0.04}
        mission = {
            "aircraft": {"takeoff_mass": "600 kg", "wing_area": "10 m^2", "polar": polar},
            "powertrain": {"topology": "electric", "count": 1, "motor": motor, "battery": battery},
            "flight": {"segments": [{"cruise": {"tas": "40 m/s", "duration": "10 min"}}]},
        }
        named = {f"powertrain.battery.{key}".replace("__", "."): keys[key] for key in keys}
        return Document.read(mission, named)

    return document


def test_a_worn_pack_keeps_its_cells_and_its_c_rate(load):
    life = {"cycles": 2000, "price": "360 EUR/kWh", "co2": "72 kg/kWh"}
    health = {"capacity": "80 %", "resistance": "150 %"}
    battery = load(health=health, thermal=THERMAL, life=life).build().powertrain.battery
    assert battery.cells == pytest.approx(21600 / (3 * 3.6))
    assert battery.energy_at(0.5) == pytest.approx(0.8 * 2000 * 1.5 * 3.3 * 3600)
    assert battery.loss_factor == pytest.approx(0.045 / (2000 * 3.6**2))
    assert battery.max_discharge_power == pytest.approx(108e3)
    heat = battery.thermal
    assert (heat.heat_capacity, heat.conductance, heat.initial) == pytest.approx((1e5, 50, 293.15))
    assert (battery.life.wear_price, battery.life.wear_co2) == pytest.approx((5e-8, 1e-8))
    counted = load(cells=500).build().powertrain.battery
    assert counted.capacity == pytest.approx(500 * 3 * 3.6 * 3600)


def test_a_flat_table_is_the_constant_cell(load):
    flat = "SOC,OCV [V],R [ohm]\n0,3.6,0.03\n1,3.6,0.03\n"
    constant = load(cell__voltage="3.6 V", cell__resistance="30 mohm").build()
    first, second = (hemsim.simulate(each).summary() for each in (load(flat).build(), constant))
    assert first["battery_energy_MJ"] == pytest.approx(second["battery_energy_MJ"], rel=1e-12)


@pytest.mark.parametrize(
    "table",
    [
        "SoC;U [mV];R0 [ohm];R1 [ohm]\n1;4200;0,02;0,01\n0,5;3600;0,02;0,01\n0;3000;0,04;0,02\n",
        "DOD,Open-circuit voltage (V),DCIR (mΩ)\n0%,4.2,30\n50%,3.6,30\n100%,3.0,60\n",
        "soc,ocv_V,r_mohm\n-5,2.94,63\n50,3.6,30\n104,4.248,30\n",
    ],
)
def test_every_way_of_writing_a_table_gives_the_same_cell(load, table):
    found = load(table).build().powertrain.battery.cell.table
    assert found.socs.tolist() == [0, 0.5, 1]
    assert [*found.voltages, *found.resistances[0]] == pytest.approx(
        [3, 3.6, 4.2, 0.06, 0.03, 0.03]
    )


def test_two_files_with_temperatures_are_read_and_saved(load, tmp_path):
    grid = "Temperature [degC],Current [A],SoC,R0 [Ohm]\n" + "".join(
        f"{t},{i},{s},{0.05 - t / 2000 + i / 1000}\n"
        for t in (0, 40)
        for i in (-5, 5)
        for s in (0, 1)
    )
    thermal = {**THERMAL, "max": "60 degC"}
    ocv = "# SoC,OCV [V]\n-0.05,2.95\n1.04,4.04\n"
    document = load(ocv, grid, cell__resistance_table="r.csv", thermal=thermal)
    mission = document.build()
    assert "Outside the table: thermal.max (60 °C)" in " ".join(mission.cautions)
    text, files = resolve(document)
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    for each in (mission, hemsim.load_mission(yaml.safe_load(text))):
        assert each.powertrain.battery.circuit(0.3, 293.15) == pytest.approx((3.3, 0.04))
    with pytest.raises(hemsim.InputError, match="activation_energy: clashes"):
        document.changed("powertrain.battery.cell.activation_energy", "0.2 eV").build()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"table": TABLE.replace("4.2", "3.5")}, r"cell.csv:4: OCV \[V\]: the voltage falls"),
        ({"table": TABLE.replace("60", "-60")}, r"cell.csv:2: R \[mohm\]: .* negative"),
        ({"table": "SOC,OCV [V]\n0,3\n1,4\n"}, "expected a resistance.*resistance_table"),
        ({"table": "SOC,OCV,R [ohm]\n0,3000,1\n1,4000,1\n"}, "OCV: expected a unit"),
        ({"table": "T \\ SOC,0,0.5,1\n20,3,2,2\n40,2,1,1\n"}, "matrix"),
        ({"cell__min_voltage": "600 V"}, "min_voltage: .*not the pack's"),
        ({"cell__max_voltage": "4 V"}, "max_voltage: expected at least the 4.2 V"),
        ({"cell__capacity": None}, "capacity: missing"),
        ({"thermal": {**THERMAL, "max": "10 degC"}}, "thermal.max: expected at least"),
        ({"thermal": {**THERMAL, "coolant": "25 K"}}, "coolant: expected at least -100 degC"),
        ({"thermal": {**THERMAL, "coolant": 0}}, "coolant: '0' has no unit"),
        ({"thermal": THERMAL, "cells": 9, "mass": None}, "mass: missing"),
        ({"cells": 9, "cell": None}, "cell: missing"),
        ({"health__capacity": 80}, "write '80 %'"),
    ],
)
def test_a_faulty_cell_is_refused_by_name(load, keys, words):
    with pytest.raises(hemsim.InputError, match=words):
        load(**keys).build()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"table": "SOC,OCV [V],R [ohm]\n0,600,0.1\n1,800,0.1\n"}, "800 V is more than any cell's"),
        ({"table": TABLE.replace("mohm", "ohm")}, "of its voltage at 1 C"),
        ({"table": "SOC,OCV [V],R [mohm]\n0,3,0.03\n1,4.2,0.03\n"}, "takes only 0.00%"),
        ({"cell__max_current": "900 A"}, "max_current is 300 C"),
        ({"table": TABLE.replace("0,3.0", "20,3.0")}, "runs from 20% to 100%"),
        ({"health__resistance": "50 %"}, "a rise by half is 150 %"),
    ],
)
def test_a_doubtful_cell_gets_a_warning(load, keys, words):
    assert words in " ".join(load(**keys).build().cautions)
    assert not load().build().cautions


def test_wear_is_priced_in_the_missions_currency(load):
    document = load(life={"cycles": 1000, "price": "$300/kWh"})
    assert document.changed("accounting.electricity_price", "0.2 USD/kWh").build()
    with pytest.raises(hemsim.InputError, match=r"life.price: is in '\$', and accounting in 'EUR'"):
        document.changed("accounting.electricity_price", "0.2 EUR/kWh").build()


def test_a_row_that_lacks_a_value_is_named_and_shifts_nothing():
    text = long_layout("t [s],I [A],V [V]", "{t},{i},{v}").replace("\n0.0,", "\n,", 1)
    cell, notes = fit(text)
    assert_is_the_true_cell(cell)
    assert "lack a value: 2." in notes[1]


def test_times_may_be_written_as_a_clock_shows_them():
    lines = ["Time,I [A],V [V]"]
    for c_rate in (0.2, 1, 3):
        for time, _, current, voltage, _ in discharge(c_rate):
            lines.append(
                f"{time // 3600:.0f}:{time // 60 % 60:02.0f}:{time % 60:06.3f},{current},{voltage}"
            )
    assert_is_the_true_cell(fit("\n".join(lines))[0])


def test_a_cycler_may_write_no_sign_and_only_a_time_stamp():
    lines = ["Timestamp,Current [A],Voltage [V]"]
    for line in cycler_log(counts_charge=False).splitlines()[1:]:
        seconds, _, _, current, voltage, _ = map(float, line.split(","))
        stamp = np.datetime64("2025-03-01") + np.timedelta64(round(1e3 * seconds), "ms")
        lines.append(f"{stamp},{abs(current)},{voltage}")
    assert_is_the_true_cell(fit("\n".join(lines))[0], volts=0.006, share=0.06)


@pytest.mark.parametrize(("coolant", "said"), [("20 degC", ""), ("-25 degC", "is -25 °C")])
def test_only_a_flight_outside_the_tables_temperatures_is_warned_of(load, coolant, said):
    rows = [f"{t},{s},{3.3 + s},{40 - t / 2}" for t in (0, 50) for s in (0, 1)]
    table = "\n".join(["T [degC],SOC,OCV [V],R [mohm]", *rows])
    mission = load(table, thermal=THERMAL | {"coolant": coolant}).build()
    outside = "".join(each for each in hemsim.simulate(mission).warnings if "used outside" in each)
    assert said in outside and bool(outside) == bool(said)


def test_a_third_rc_pair_is_added_and_rival_columns_are_named(load):
    table = "SOC,OCV [V],R0 [mohm],R1 [mohm],R2 [mohm],R3 [mohm]\n0,3,8,4,2,1\n1,4,8,4,2,1\n"
    assert load(table).build().powertrain.battery.cell.resistance(0.5) == pytest.approx(0.015)
    with pytest.raises(hemsim.InputError, match=r"'R0 \[mohm\]' and 'R 45C .* the same quantity"):
        load(table.replace("R3", "R 45C")).build()


def test_an_empty_column_of_a_discharge_is_named():
    with pytest.raises(hemsim.InputError, match=r"V \[V\]: this column is empty"):
        fit(long_layout("t [s],I [A],V [V]", "{t},{i},"))


@pytest.mark.parametrize(("fastest", "warned"), [(0.3, True), (3, False)])
def test_a_current_beyond_the_measured_ones_is_a_warning(load, fastest, warned):
    text = long_layout("C-rate,time [s],current [A],voltage [V]", "{c},{t},{i},{v}", (0.1, fastest))
    result = hemsim.simulate(load(text, cell={"discharges": "cell.csv"}).build())
    assert any("the current is" in each for each in result.warnings) == warned
