"""hemsim from a script or a notebook."""

import ast
import json
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import yaml

import hemsim
from hemsim.studies.sweeps.points import grid_axis
from tests.support import (
    MASS,
    OPERATIONS,
    PAPER,
    PLAIN,
    ROOT,
    fuel,
    read_csv,
    without_timings,
)
from tests.test_docs import follow

STARTER = PLAIN / "starter.yaml"


def test_a_mapping_is_its_file(here):
    mapping = yaml.safe_load(STARTER.read_text(encoding="utf-8"))
    mapping["name"] = "[draft] 'A'"
    mapping["powertrain"]["battery"]["soc_range"] = np.array([0.15, 0.95])
    result = hemsim.simulate(mapping)
    assert result.fuel_kg == hemsim.simulate(STARTER).fuel_kg
    again = hemsim.simulate(result.save("out", plots=False) / "mission.yaml")
    assert (again.mission.name, again.fuel_kg) == (mapping["name"], result.fuel_kg)
    assert hemsim.load_mission({"extends": PAPER}, {"name": "b"}).name == "b"


def test_bad_calls_are_named(here):
    loop = {}
    loop["aircraft"] = loop
    result = hemsim.simulate(PAPER, "conventional")
    for call, message in (
        (lambda: hemsim.simulate({"extends": PAPER, "aircraft": {"wing_area": 3}}), "wing_area"),
        (lambda: hemsim.load_mission(loop), "holds itself"),
        (lambda: hemsim.load_mission({}), "powertrain: missing"),
        (lambda: hemsim.simulate(None), "not a NoneType"),
        (lambda: result.plot("soc"), "no plot 'soc'"),
        (lambda: result.plot(units="aviaton"), "did you mean 'aviation'"),
        (lambda: result.save("out", plots="jpg"), "unknown format"),
        (lambda: hemsim.simulate(result.mission).save("out"), "changed after it was loaded"),
        (lambda: hemsim.compare(PAPER, "admm").plot(mission="other"), "no mission 'other'"),
    ):
        with pytest.raises(hemsim.InputError, match=message):
            call()
    assert not [*here.iterdir()]


def test_a_result_saves_what_the_command_writes(run, here):
    result = pickle.loads(pickle.dumps(hemsim.simulate(STARTER)))
    result.save("ours", plots=False)
    run("simulate", STARTER, "--no-plots", "--out", "theirs")
    for name in ("trace.csv", "mission.yaml"):
        assert (here / "ours" / name).read_bytes() == (here / "theirs" / name).read_bytes()
    frame = result.to_dataframe()
    pd.testing.assert_frame_equal(frame, pd.read_csv("theirs/trace.csv"))
    frame.loc[0, "soc"] = -1
    assert result.trace.soc[0] > 0


def test_a_comparison_is_a_list_with_more(here):
    rows = hemsim.compare([PAPER, STARTER], "admm,cdcs")
    assert isinstance(rows, list) and rows == [*rows] and isinstance(rows[0].result, hemsim.Result)
    rows.sort(key=lambda row: row.result.fuel_kg)
    saved = pd.read_csv(rows.save("out", plots=False) / "comparison.csv")
    pd.testing.assert_frame_equal(rows.to_dataframe(), saved)
    assert saved["fuel_kg"].is_monotonic_increasing
    assert "fuel_mass: auto" in (here / "out" / "starter" / "admm" / "mission.yaml").read_text()


def test_a_sweep_is_a_list_with_more(run, here):
    rows = hemsim.sweep(PAPER, {MASS: "1 t,1500 kg,-1 t"}, jobs=1)
    frame = pickle.loads(pickle.dumps(rows)).to_dataframe()
    assert frame[f"{MASS} [t]"].tolist() == [1, 1.5, -1] and isinstance(rows, list)
    assert frame["fuel_kg"][:2].tolist() == [row.fuel_kg for row in rows[:2]]
    del rows[0]
    assert rows.to_dataframe()["status"].tolist() == ["ok", "invalid"]
    rows.save("ours", plots=False)
    assert len(read_csv("ours/sweep.csv")) == 3
    command = ("sweep", PAPER, f"--vary={MASS}=1 t,1500 kg,-1 t", "--no-plots", "-j1", "--out")
    assert "Found 3 of the 3" in run(*command, "ours").stderr
    run(*command, "theirs")
    assert without_timings("ours/sweep.csv")[:2] == without_timings("theirs/sweep.csv")[:2]
    with pytest.raises(hemsim.InputError, match="holds another sweep"):
        hemsim.sweep(PAPER, {MASS: "2 t"}, jobs=1).save("ours")


def test_a_design_from_a_mapping(here):
    design = hemsim.size({"extends": STARTER}, {MASS: "0.1 t:1.5 t"})
    ((key, value, *_),) = design.to_dataframe().to_numpy()
    assert f"{value} t" == design.values[key] and "not proved" in design._repr_html_()
    assert design.plot().axes[0].get_xlabel() == "Battery mass (t)"
    for folder in (design.save("a", plots=False), design.result.save("b", plots=False)):
        assert hemsim.simulate(folder / "mission.yaml").fuel_kg == design.objective_value


def test_pandas_is_optional_and_the_callers_matplotlib_is_left_alone(here):
    (here / "matplotlibrc").write_text("backend: svg\nfont.size: 17\n")
    program = f"""
import sys; sys.modules["pandas"] = None
import hemsim
result = hemsim.simulate({str(PAPER)!r})
assert "matplotlib" not in sys.modules
result.plot("fuel")
import matplotlib
print(matplotlib.get_backend(), matplotlib.rcParams["font.size"])
result.to_dataframe()
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout == "svg 17.0\n" and done.stderr.endswith("pip install pandas\n")


def test_the_manuals_example_prints_what_it_shows(here):
    ((printed, shown),) = follow(ROOT / "docs" / "python.md")
    assert printed == shown and (here / "range-extender" / "report.html").exists()


def test_the_notebook_runs(run, here):
    """As a kernel would: cell by cell, showing each one's last value."""
    run("init")
    names, shown = {}, []
    for cell in json.loads((here / "tour.ipynb").read_text(encoding="utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            *body, last = ast.parse("".join(cell["source"])).body
            exec(compile(ast.Module(body, []), "cell", "exec"), names)
            value = eval(compile(ast.Expression(last.value), "cell", "eval"), names)
            rich = getattr(value, "_repr_html_", lambda: None)()
            shown.append(rich or getattr(value, "_repr_png_", value.__str__)())
    assert "It can be flown" in shown[0] and "ok" in shown
    assert sum(isinstance(each, bytes) and each.startswith(b"\x89PNG") for each in shown) >= 3
    savings = list(names["savings"].values())
    assert len(savings) == 5 and savings == sorted(savings)
    assert (here / "results" / "tour" / "report.html").exists()


def test_numpy_and_single_values_go_wherever_numbers_and_lists_do(here):
    share, socs = "powertrain.fan.efficiency", "powertrain.battery.soc_range"
    twin = OPERATIONS / "reserves.yaml"
    expected = fuel(twin, {share: "0.8", socs: "[0.2, 0.9]"})
    window = {socs: np.array([0.2, 0.9])}
    for value in (0.8, np.float32(0.8), np.array(0.8), np.array([0.8]), pd.Series([0.8]), (0.8,)):
        (row,) = hemsim.sweep(twin, {share: value}, overrides=window, jobs=np.int64(1))
        assert (row.values[share], row.fuel_kg) == ("0.8", expected)
    (row,) = hemsim.sweep(twin, {"powertrain.fan": {"efficiency": 0.8}}, overrides=window, jobs=1.0)
    assert row.fuel_kg == expected
    assert len(hemsim.sweep(twin, {socs: np.array([[0.2, 0.9], [0.3, 0.9]])}, jobs=1)) == 2
    trainer = PLAIN / "electric-trainer.yaml"
    ranges = (hemsim.payload_range(trainer, points=each).points for each in (np.int64(2), 2))
    assert next(ranges) == next(ranges)
    hemsim.simulate(PAPER).save("out", plots=np.False_)
    for bad in (1.5, "2", True, np.nan):
        with pytest.raises(hemsim.InputError, match="jobs: expected a whole number"):
            hemsim.sweep(twin, {share: 0.8}, jobs=bad)


def test_overrides_apply_to_a_file_and_to_a_loaded_mission(here):
    change, mission = {MASS: "1 t"}, hemsim.load_mission(PAPER)
    expected = fuel(PAPER, change)
    assert expected != hemsim.simulate(mission).fuel_kg
    result = hemsim.simulate(mission, overrides=[f"{MASS}=1 t"])
    assert result.fuel_kg == fuel(result.save("out", plots=False) / "mission.yaml") == expected
    rows = hemsim.compare([PAPER, mission], "admm", overrides=change)
    assert [row.result.fuel_kg for row in rows] == [expected, expected]


@pytest.mark.parametrize(
    ("key", "text", "expected"),
    [
        ("powertrain.battery.specific_energy", "180:400 Wh/kg:3", "180 Wh/kg,290 Wh/kg,400 Wh/kg"),
        (MASS, "1 t:2:2", "1 t,2 t"),
        ("powertrain.motor.efficiency", "90:96 %:2", "90 %,96 %"),
        ("powertrain.motor.efficiency", "90 %:0.96:2", "90 %,96 %"),
        ("atmosphere.isa_offset", "-10:10 K:2", "-10 K,10 K"),
        ("flight.segments.2.climb.cas", "100:120 kt:2", "100 kt,120 kt"),
    ],
)
def test_one_unit_serves_both_ends_of_a_sweep(key, text, expected):
    assert [
        value
        for (value,) in (grid_axis(key, text, "").rows[at] for at in range(expected.count(",") + 1))
    ] == expected.split(",")


def test_an_end_that_could_be_a_share_or_a_percentage_is_refused():
    with pytest.raises(hemsim.InputError, match="1 alone means 100 %"):
        grid_axis("powertrain.motor.efficiency", "1:90 %:3", "")


def test_settings_may_be_a_row_of_a_table_but_not_just_anything():
    row = pd.DataFrame({MASS: ["1 t"], "powertrain.count": [4]}).iloc[0]
    assert hemsim.simulate(PAPER, overrides=row).fuel_kg == fuel(PAPER, {MASS: "1 t"})
    for bad in (3, [(MASS, "1 t")], pd.DataFrame({MASS: ["1 t"]})):
        with pytest.raises(hemsim.InputError, match="vary: expected a mapping"):
            hemsim.sweep(PAPER, bad)
