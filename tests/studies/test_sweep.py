import os
import resource
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest

import hemsim
from tests.support import MASS, MISSIONS, PAPER, case, read_csv, wait_for, without_timings


def test_each_row_is_what_simulate_gives(here):
    vary = {MASS: "300 kg:3 t:4", "powertrain.battery.resistance": ["0 ohm", "35 mohm", "-1 ohm"]}
    rows = hemsim.sweep(PAPER, vary, "admm,cdcs", out="out", jobs=2)
    assert [row.values[MASS] for row in rows[::6]] == ["300 kg", "1200 kg", "2100 kg", "3000 kg"]
    assert [row.status for row in rows[4:8]] == ["invalid", "invalid", "ok", "ok"]
    assert "expected at least 0" in rows[4].reason and "standing loss" in rows[0].reason
    for row, saved in zip(rows, read_csv("out/sweep.csv"), strict=True):
        if row.status != "invalid":
            summary = hemsim.simulate(case(overrides=row.values), row.strategy).summary()
            assert saved["status"] == summary["status"]
            for name in ("fuel_kg", "co2_kg", "battery_energy_MJ", "final_soc", "distance_km"):
                assert float(saved[name]) == summary[name]
    assert rows[6].saving_percent == pytest.approx(100 * (1 - rows[6].fuel_kg / rows[7].fuel_kg))


def test_the_table_is_the_same_for_any_jobs(here):
    for jobs in (1, 3):
        changes = {"disturbance.demand_noise": "3 %"}
        hemsim.sweep(
            PAPER,
            ["disturbance.seed=1:60:60"],
            "admm,ecms",
            overrides=changes,
            out=f"j{jobs}",
            jobs=jobs,
        )
    assert without_timings("j1/sweep.csv") == without_timings("j3/sweep.csv")


def test_cases_from_a_spreadsheet(here):
    text = f"Case;{MASS} [kg];powertrain.turbine.power_range;Remarks\n"
    text += "=A1;1500,5;;x\nsmall;;[0 MW, 3 MW];\n"
    (here / "cases.csv").write_text(text, encoding="utf-16")
    rows = hemsim.sweep(PAPER, cases="cases.csv", out="out")
    assert rows[0].fuel_kg == hemsim.simulate(case(overrides={MASS: "1500.5 kg"})).fuel_kg
    assert rows[1].values["powertrain.turbine.power_range"] == "[0 MW, 3 MW]"
    assert read_csv("out/sweep.csv")[0]["case"] == "'=A1"


@pytest.mark.parametrize("label", ["average", "Total", "baseline", "#2", "t"])
def test_no_case_is_taken_for_a_footer_or_a_comment(here, label):
    (here / "cases.csv").write_text(f"Case study\n# a remark\ncase,{MASS}\n{label},\n{label},\n")
    rows = hemsim.sweep(PAPER, cases="cases.csv", jobs=1)
    assert [(row.values["case"], row.status) for row in rows] == [(label, "ok")] * 2


def test_cases_with_a_row_of_units(here):
    (here / "cases.csv").write_text(f"case,{MASS}\n,t\nsmall,1.5\n")
    (row,) = hemsim.sweep(PAPER, cases="cases.csv")
    assert (row.values[MASS], row.status) == ("1.5 t", "ok")


@pytest.mark.parametrize(("unit", "cell"), [("kW", "300"), ("C", "0.5")])
def test_a_power_limit_takes_its_headings_unit(here, unit, cell):
    key = "powertrain.battery.max_discharge_power"
    (here / "cases.csv").write_text(f"{key} [{unit}]\n{cell}\n")
    (row,) = hemsim.sweep(PAPER, cases="cases.csv")
    assert (row.values[key], row.status) == (f"{cell} {unit}", "ok")


def test_whole_files_can_be_varied():
    files = [
        MISSIONS.parent / "configs" / "powertrains" / f"paper-{n}.yaml"
        for n in ("parallel", "series", "no")
    ]
    rows = hemsim.sweep(PAPER, {"powertrain": files}, jobs=1)
    assert [row.fuel_kg for row in rows[:2]] == pytest.approx([2115.3919, 2187.5788], rel=1e-6)
    assert "no such file" in rows[2].reason


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--vary", "powertrain.battery.mas=1 kg"], "did you mean 'mass'"),
        (["--vary", f"{MASS}=1,000 kg,2,000 kg"], "write 1,000 kg without one"),
        (["--vary", f"{MASS}=1 kg:2 m:3"], "wrong unit"),
        (["--vary", f"{MASS}=1 kg:2 kg"], "first:last:count"),
        (["--vary", "disturbance.seed=0:100:100"], "0:100:101"),
        (["--vary", f"{MASS}=1 t", "--vary", f"{MASS}=2 t"], "varied twice"),
        (["--vary", f"{MASS}=1 t", "--set", "aircraft.wing_area=3"], "has no unit"),
        ([], "expected --vary"),
    ],
)
def test_a_bad_sweep_is_refused_before_it_starts(run, here, arguments, message):
    done = run("sweep", PAPER, *arguments)
    assert done.exit_code == 2 and message in done.stderr
    assert not list(here.iterdir())


def test_rows_from_changed_inputs_are_never_mixed(run, here):
    (here / "m.yaml").write_text(f"extends: {PAPER}\n")
    sweep = ("sweep", "m.yaml", "--vary", f"{MASS}=1 t,2 t", "--no-plots", "--out", "out")
    assert run(*sweep).exit_code == 0
    before = (here / "out" / "sweep.csv").read_bytes()
    assert run(*sweep).exit_code == 0
    assert "settings differ" in run(*sweep, "--set", "simulation.step=30 s").stderr
    assert "strategies differ" in run(*sweep, "--strategies", "cdcs").stderr
    (here / "m.yaml").write_text(f"extends: {PAPER}\nreserves: {{fuel: 1 kg}}\n")
    assert run(*sweep).exit_code == 2
    assert (here / "out" / "sweep.csv").read_bytes() == before


def test_monte_carlo_statistics(run, here):
    options = ("--set", "disturbance.demand_noise=5 %", "--set", "aircraft.fuel_mass=2160 kg")
    done = run(
        "sweep",
        PAPER,
        "--vary",
        "disturbance.seed=0:39:40",
        "--strategies",
        "admm,cdcs",
        *options,
        "--out",
        "out",
    )
    assert done.exit_code == 0 and "Broke a limit" in done.stdout
    rows = read_csv("out/sweep.csv")
    ours, theirs = (
        np.array(
            [float(row["fuel_kg"]) if row["status"] == "ok" else np.nan for row in rows[start::2]]
        )
        for start in (0, 1)
    )
    stated = {
        key: float(value)
        for key, value in read_csv("out/monte-carlo.csv")[0].items()
        if key != "strategy"
    }
    assert 0 < stated["broken_percent"] == pytest.approx(100 * np.isnan(ours).mean())
    assert stated["mean_fuel_kg"] == pytest.approx(np.nanmean(ours))
    assert stated["p95_fuel_kg"] == pytest.approx(np.nanpercentile(ours, 95))
    assert stated["mean_saving_percent"] == pytest.approx(np.nanmean(100 * (1 - ours / theirs)))


def lines_in(path):
    return path.read_bytes().count(b"\n") if path.exists() else 0


def test_it_carries_on_after_ctrl_c_a_kill_and_a_full_disk(here):
    vary = f"{MASS}=1000 kg:3000 kg:3000"
    hemsim.sweep(PAPER, [vary], out="unbroken")
    command = [
        sys.executable,
        "-m",
        "hemsim",
        "sweep",
        PAPER,
        "--vary",
        vary,
        "--no-plots",
        "-j2",
        "--out",
        "out",
    ]
    partial = here / "out" / "sweep.partial.csv"

    for stop, code in ((signal.SIGINT, 130), (signal.SIGKILL, -9)):
        enough = lines_in(partial) + 50
        with subprocess.Popen(
            command, stderr=subprocess.PIPE, text=True, start_new_session=True
        ) as process:
            wait_for(lambda enough=enough: lines_in(partial) > enough)
            workers = psutil.Process(process.pid).children()
            (os.killpg if stop == signal.SIGINT else os.kill)(process.pid, stop)
            assert "Traceback" not in process.stderr.read()
        assert process.returncode == code and len(workers) == 2
        assert not (here / "out" / "sweep.csv").exists()

    def little_room():
        room = partial.stat().st_size + 20_000
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    full = subprocess.run(command, capture_output=True, text=True, preexec_fn=little_room)
    assert full.returncode == 2 and "run the same command to carry on" in full.stderr
    last = subprocess.run(command, capture_output=True, text=True)
    assert last.returncode == 0 and "already flown" in last.stderr
    assert without_timings("out/sweep.csv") == without_timings("unbroken/sweep.csv")


# Each process says when it loads a kernel. A new process has loaded none.
WATCH_KERNELS = """
import multiprocessing, sys
import hemsim
from hemsim.stages import compiling

def announced(function, examples, load=compiling._compile):
    print("worker" if multiprocessing.parent_process() else "parent", flush=True)
    return load(function, examples)

compiling._compile = announced
rows = hemsim.sweep(sys.argv[1], {"aircraft.payload": "1500 kg:1800 kg:4"}, "admm,cdcs", jobs=2)
assert all(row.status == "ok" for row in rows)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only forked workers inherit kernels")
def test_workers_inherit_every_kernel_that_the_mission_needs(here):
    command = [sys.executable, "-c", WATCH_KERNELS, MISSIONS / "starter.yaml"]
    loaders = subprocess.check_output(command, text=True).split()
    assert set(loaders) == {"parent"}
