"""The habits of cyclers, data sheets and tables, in combination. Each must give the same cell."""

import itertools

import numpy as np
import pytest

import hemsim
from hemsim.errors import Caution
from hemsim.inputs.loader import Document
from hemsim.inputs.resolved import resolve
from hemsim.inputs.tables.columns import Named
from hemsim.inputs.tables.discharges import read_discharges
from tests.inputs.test_cells import (
    AH,
    assert_is_the_true_cell,
    discharge,
    fit,
    true_resistance,
    true_voltage,
)
from tests.parts import source
from tests.support import ROOT

MISSION = ROOT / "tests" / "data" / "faults" / "layouts" / "cell.yaml"
RATES = (0.2, 1, 3)


def steps_of(split="", charges="between"):
    """Yield each step's rows of seconds, current drawn and voltage."""

    def rest(soc):
        return np.array([[seconds, 0, true_voltage(soc)] for seconds in (1, 300, 600)])

    def charge(start):
        socs = np.linspace(start, 1, 30)
        return np.array([1 + (socs - start) * 7200, 0 * socs - AH / 2, true_voltage(socs) + 0.04]).T

    if charges == "first":
        yield charge(0.45)
    for rate in RATES:
        rows = discharge(rate, 200)[:, [0, 2, 3]]
        yield rest(1)
        if split:
            yield rows[:121]
            if split == "rest":
                yield rest(1 - 120 / 199)
            rows = rows[120:] - [rows[120, 0], 0, 0]
        yield rows
        if charges != "none":
            yield rest(0.02)
            yield charge(0.02)


def cycler(split="", charges="between"):
    """Return a log's columns, with each way of counting time and charge."""
    parts, start, net, drawn, passed = [], 0.0, 0.0, 0.0, 0.0
    for number, step in enumerate(steps_of(split, charges)):
        seconds, current, voltage = step.T
        moved = seconds * current / 3600
        parts.append(
            {
                "step": 0 * seconds + number,
                "total": start + seconds,
                "own": seconds,
                "drawn": current,
                "charging": -current,
                "unsigned": np.abs(current),
                "voltage": voltage,
                "net": -(net + moved),
                "offset": 1.1 - (net + moved),
                "per step": np.abs(moved),
                "signed per step": -moved,
                "discharged": drawn + np.maximum(moved, 0),
                "throughput": passed + np.abs(moved),
            }
        )
        start += seconds[-1] + 0.1
        net += moved[-1]
        drawn += max(moved[-1], 0)
        passed += abs(moved[-1])
    return {key: np.concatenate([each[key] for each in parts]) for key in parts[0]}


def as_csv(columns):
    rows = zip(*columns.values(), strict=True)
    cells = ([cell if isinstance(cell, str) else f"{cell:.9g}" for cell in row] for row in rows)
    return "\n".join(",".join(row) for row in [columns, *cells]) + "\n"


def plain_log(changes=()):
    log = cycler()
    columns = {"time [s]": log["total"], "current [A]": log["charging"]}
    columns |= {"voltage [V]": log["voltage"], "capacity [Ah]": log["per step"]}
    for heading, make in dict(changes).items():
        columns[heading] = make(log)
    return as_csv(columns)


@pytest.mark.parametrize("split", ["", "step", "rest"])
@pytest.mark.parametrize("charges", ["between", "first", "none"])
@pytest.mark.parametrize(
    "count", ["", "net", "offset", "per step", "signed per step", "discharged", "throughput"]
)
def test_any_count_with_any_clock_and_sign_gives_the_true_cell(count, charges, split):
    log = cycler(split, charges)
    clocks = ["total", "own", ""] if count else ["total", "own"]
    for clock, sign in itertools.product(clocks, ["drawn", "charging", "unsigned"]):
        keys = {"time [s]": clock, "I [A]": sign, "U [V]": "voltage", "capacity [Ah]": count}
        print(clock, sign)
        cell, _ = fit(as_csv({heading: log[key] for heading, key in keys.items() if key}))
        assert_is_the_true_cell(cell)


def test_a_label_for_each_step_does_not_split_a_discharge():
    log = cycler("step")
    columns = {"time [s]": log["own"], "I [A]": log["drawn"], "U [V]": log["voltage"]}
    columns["name"] = [f"step {number:g}" for number in log["step"]]
    assert_is_the_true_cell(fit(as_csv(columns))[0])


def test_a_count_on_only_a_few_rows_is_set_aside():
    def sparse(log):
        return ["" if row % 50 else each for row, each in enumerate(log["per step"])]

    cell, notes = fit(plain_log({"capacity [Ah]": sparse}))
    assert_is_the_true_cell(cell)
    assert "'capacity [Ah]' is mostly blank, so the clock is used." in notes


def test_a_maccor_may_count_in_thousandths():
    log = cycler()
    columns = {"Test (Min)": log["total"] / 60, "mAmp-hr": 1e3 * log["per step"]}
    columns |= {"mAmps": 1e3 * log["unsigned"], "Volts": log["voltage"]}
    assert_is_the_true_cell(fit(as_csv(columns))[0])


def test_a_count_that_is_a_little_off_is_a_warning():
    _, notes = fit(plain_log({"capacity [Ah]": lambda log: 1.1 * log["per step"]}))
    assert "counts 2.75 Ah where the current and the clock give 2.5 Ah" in notes[1]
    assert isinstance(notes[1], Caution)


@pytest.mark.parametrize("factor", [0.5, 2, 1000])
def test_a_count_that_is_far_off_is_refused_until_it_is_set_aside(factor):
    text = plain_log({"capacity [Ah]": lambda log: factor * log["per step"]})
    with pytest.raises(hemsim.InputError, match=r'columns: \{charge: "ignore"\}$'):
        fit(text)
    cell, _ = read_discharges(source(text), None, 0.0, Named("cell", (("charge", "ignore"),)))
    assert_is_the_true_cell(cell)


@pytest.mark.parametrize(
    "heading",
    [
        *("Temperature", "Temp [?]", "Temperature__C", "T1 [degC]", "ambient [degC]", "Aux [V]"),
        *("Step time [s]", "Date", "DateTime", "Charge capacity [Ah]", "Energy [Wh]", "SOC"),
        *("C-rate", "Test", "Name", "dV/dt [V/s]", "Current range", "Set current [A]"),
        *(
            "Specific capacity [mAh/g]",
            "Capacity",
            "Voltage limit [V]",
            "Rest time",
            "delta Q [Ah]",
            "DOD [%]",
        ),
    ],
)
@pytest.mark.parametrize("cell", ["", "err", "0", "row"])
def test_a_column_that_is_not_needed_never_refuses_a_log(heading, cell):
    def column(log):
        return [str(row) if cell == "row" else cell for row in range(len(log["total"]))]

    assert_is_the_true_cell(fit(plain_log({heading: column}))[0])


@pytest.mark.parametrize(
    ("labels", "rates"),
    [
        ("1/5C|1/2 C|3/2C", (0.2, 0.5, 1.5)),
        ("C/5|2C/3|½C", (0.2, 2 / 3, 0.5)),
        ("C_5|1C|2C", (0.2, 1, 2)),
        ("0_2C|1_5C|2_5C", (0.2, 1.5, 2.5)),
        ("0p2C|1p5C|2p5C", (0.2, 1.5, 2.5)),
        ("0,2C|1,5C|2,5 C", (0.2, 1.5, 2.5)),
        ("cell_3_0.2C|cell_3_1C|cell_3_2C", (0.2, 1, 2)),
        ("500 mA|2,500 mA|7,500mA", (0.2, 1, 3)),
        ("500 mA|2.500 mA|7 500 mA", (0.2, 1, 3)),
        ("0.2C (500 mA)|1C / 2.5A|7.5 A = 3C", (0.2, 1, 3)),
        ("0.2It|1.0 It|3CA", (0.2, 1, 3)),
        ("0.2C 25°C|1C at 25 degC|3C, 2.5V", (0.2, 1, 3)),
        (".2C|1c|3.0 c", (0.2, 1, 3)),
    ],
)
def test_a_rate_may_be_spelt_in_any_usual_way(labels, rates):
    rows = [
        f"{label};{row[1]};{row[3]}"
        for label, rate in zip(labels.split("|"), rates, strict=True)
        for row in discharge(rate)
    ]
    assert_is_the_true_cell(fit("\n".join(["curve;capacity [Ah];voltage [V]", *rows]), AH)[0])


def test_discharges_that_were_all_cold_are_warned_of():
    _, notes = fit(plain_log({"temperature [degC]": lambda log: 0 * log["total"]}))
    assert isinstance(notes[-1], Caution) and "measured at 0 °C" in notes[-1]


def document(folder, **keys):
    """Return the mission with this cell. A key's text, or each of its texts, becomes a file."""
    numbers = itertools.count()

    def saved(text):
        path = folder / f"{next(numbers)}.csv"
        path.write_text(text, encoding="utf-8")
        return path

    for key in keys.keys() - {"columns"}:
        is_list = isinstance(keys[key], list)
        keys[key] = [saved(each) for each in keys[key]] if is_list else saved(keys[key])
    return Document.read(MISSION, {"powertrain.battery.cell": {"capacity": f"{AH} Ah", **keys}})


def test_each_rate_may_have_its_own_file_and_layout_and_all_are_saved(tmp_path):
    slow, middle, fast = (discharge(rate).T for rate in RATES)
    files = [
        as_csv({"t [h]": slow[0] / 3600, "I [mA]": -1e3 * slow[2], "Voltage": slow[3]}),
        as_csv({"capacity [mAh]": 1e3 * middle[1], "1C [V]": middle[3]}),
        as_csv({"Q [Ah]": fast[1], "current [A]": fast[2], "U [V]": fast[3]}),
    ]
    first = document(tmp_path, discharges=files)
    assert_is_the_true_cell(first.build().powertrain.battery.cell)
    text, copies = resolve(first)
    (tmp_path / "saved").mkdir()
    for name, data in {**copies, "mission.yaml": text.encode()}.items():
        (tmp_path / "saved" / name).write_bytes(data)
    again = hemsim.load_mission(tmp_path / "saved" / "mission.yaml")
    assert_is_the_true_cell(again.powertrain.battery.cell)


SOCS = np.linspace(0, 1, 41)
OCV, R = true_voltage(SOCS), 1e3 * true_resistance(SOCS)
WANDERING = 25 + 2 * np.sin(7 * SOCS)


def table(columns):
    return as_csv({"SOC": SOCS} | {key: each + 0 * SOCS for key, each in columns.items()})


@pytest.mark.parametrize(
    "columns",
    [
        {"R_total [mohm]": R, "R0 [mohm]": R / 4, "R1 [mohm]": R / 2},
        {"DCR [mohm]": R, "Rp [mohm]": R / 2, "Cp [F]": 900},
        {"DC resistance [mohm]": R, "Polarization resistance [mohm]": R / 2},
        {"DCIR 10s [mohm]": R, "ACIR [mohm]": R / 3},
        {"R0 [mohm]": R / 2, "R1 [mohm]": R / 4, "C1 [F]": 80, "R2 [mohm]": R / 4, "C2 [kF]": 9},
        {"R0_mohm": R / 2, "R1_mohm": R / 2, "C1_F": 50, "tau1_s": 20},
        {"Rs (mohm)": R / 2, "Rct (mohm)": R / 2, "Cdl (F)": 70},
        {"R0_chg [mohm]": R, "R0_dchg [mohm]": R / 2, "R1_chg [mohm]": R, "R1_dchg [mohm]": R / 2},
        {"Charge resistance [mohm]": 2 * R, "Discharge resistance [mohm]": R},
        {"R_0C [mohm]": 2 * R, "R_25C [mohm]": R, "R_45C [mohm]": R / 2},
        {"R @ -10°C (mΩ)": 3 * R, "R @ 25°C (mΩ)": R},
        {"R 273K [mohm]": 3 * R, "R 298K [mohm]": R},
        {"R0 5degC [mohm]": R, "R0 25degC [mohm]": R / 2, "R1 [mohm]": R / 2},
        {"R [mohm]": R, "Cell temperature [degC]": WANDERING},
        {"R [mohm]": R, "Temperature": WANDERING},
        {"R [mohm]": R, "T cell [degC]": WANDERING, "T chamber [degC]": 25},
        {"R [mohm]": R, "Hysteresis [mV]": 12, "dOCV/dT [mV/K]": 0.1, "Current": 3},
        {"R [mohm]": R, "OCV charge [V]": OCV + 0.02, "Terminal voltage [V]": OCV - 0.1},
        {"R [mohm]": R, "R std [mohm]": R / 20, "OCV error [V]": 0.002},
        {"R0 [mohm]": R / 2, "R1 [mohm]": R / 2, "R2 [mohm]": np.nan},
        {"R 25C [mohm]": R, "R 40C [mohm]": np.nan},
    ],
    ids=lambda columns: ",".join(columns),
)
def test_any_usual_table_gives_the_true_cell(tmp_path, columns):
    mission = document(tmp_path, table=table({"OCV [V]": OCV} | columns)).build()
    assert_is_the_true_cell(mission.powertrain.battery.cell)


@pytest.mark.parametrize(
    "heading", ["R0", "R0 discharge", "R0_dchg", "Discharge R0", "ACIR", "AC impedance", "ESR"]
)
def test_a_resistance_that_is_only_the_instant_part_is_warned_of(tmp_path, heading):
    mission = document(tmp_path, table=table({"OCV [V]": OCV, f"{heading} [mohm]": R})).build()
    assert any("only the instant part" in each for each in mission.cautions)


@pytest.mark.parametrize(
    "files",
    [
        [{"R0 [mohm]": R / 2}, {"R1 [ohm]": R / 4000}, {"R2 [mohm]": R / 4}],
        [{"R1 [mohm]": R / 2, "C1 [F]": 800}, {"R0 [mohm]": R / 2}],
        [{"R [mohm]": 2 * R, "T [degC]": 0}, {"R [mohm]": R, "T [degC]": 25}],
        [{"DCIR [mohm]": R}, {"R1 [mohm]": R / 2}],
    ],
)
def test_resistances_may_be_in_several_files(tmp_path, files):
    keys = {"table": table({"OCV": OCV}), "resistance_table": [table(each) for each in files]}
    assert_is_the_true_cell(document(tmp_path, **keys).build().powertrain.battery.cell)
