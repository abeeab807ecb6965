import json
import shutil
import signal
import subprocess
import sys

import pytest

from tests.support import CASES, MISSIONS, PAPER, read_csv

TRACE = (
    "time_s,altitude_m,tas_m_s,mass_kg,fuel_used_kg,soc,battery_energy_MJ,drive_power_MW,"
    "turbine_power_MW,motor_power_MW,generator_power_MW,bus_power_MW,battery_power_MW,"
    "dumped_power_MW,shortfall_MW,fuel_flow_kg_s,alpha_deg,energy_price_kg_MJ,"
)
SUMMARY = (
    "format mission strategy status steps duration_s distance_km fuel_kg co2_kg battery_energy_MJ "
    "final_soc violations predicted_fuel_kg solver"
)


def test_simulate_writes_its_outputs(run, here):
    done = run("simulate", PAPER, "--json", "--plot-format", "png,pdf")
    folder = here / "results" / "paper-parallel" / "admm"
    summary = json.loads(done.stdout)
    assert done.exit_code == 0 and summary == json.loads((folder / "summary.json").read_text())
    assert set(SUMMARY.split()) <= set(summary)
    assert set(summary["solver"]) == {
        "solves",
        "iterations",
        "first_solve_s",
        "total_solve_s",
        "slowest_solve_s",
        "steps_solved_again",
        "steps_on_plan",
        "max_gap_kg",
        "proof",
    }
    assert summary["battery_energy_MJ"] == pytest.approx(4 * 0.65 * 1750)
    assert (folder / "trace.csv").read_text().startswith(TRACE)
    *steps, last = read_csv(folder / "trace.csv")
    assert len(steps) == 59 and last["turbine_power_MW"] == steps[0]["generator_power_MW"] == ""
    assert float(last["fuel_used_kg"]) == summary["fuel_kg"]
    for name in ("profile", "power", "soc", "fuel"):
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (folder / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    run("simulate", PAPER, "--no-plots", "--set", "simulation.step=30 s")
    assert not list(folder.glob("*.p??")), "plots of the earlier flight are left beside new numbers"


@pytest.mark.parametrize(
    "name", ["paper-shaft-speed", "atr72-parallel", "paper-standard-atmosphere"]
)
def test_the_resolved_mission_runs_again_on_its_own(run, here, name):
    run("init", "work")
    settings = (
        "--set",
        "powertrain.battery.resistance=0,02 ohm",
        "--set",
        "powertrain.battery.voltage=800 V",
        "--set",
        "name=null ",
        "--no-plots",
    )
    assert run("simulate", f"work/missions/{name}.yaml", *settings, "--out", "first").exit_code == 0
    shutil.rmtree("work")
    assert run("simulate", "first/mission.yaml", "--no-plots", "--out", "second").exit_code == 0
    for file in ("trace.csv", "mission.yaml"):
        assert (here / "first" / file).read_bytes() == (here / "second" / file).read_bytes()


def test_an_impossible_mission_exits_3_and_still_writes(run, here):
    done = run("simulate", CASES / "turbine-too-small.yaml", "--no-plots", "--json", "--out", "out")
    assert done.exit_code == 3 and "powertrain.turbine.power_range" in done.stderr
    assert json.loads(done.stdout)["predicted_fuel_kg"] is None
    assert max(float(row["shortfall_MW"] or 0) for row in read_csv("out/trace.csv")) > 1


def test_an_unfinished_solve_exits_4(run):
    settings = ("--set", "solver.max_iterations=1", "--set", "solver.tolerance=1e-12")
    assert run("simulate", PAPER, "--no-plots", *settings).exit_code == 4
    assert run("compare", PAPER, *settings).exit_code == 4


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["simulate", "nowhere.yaml"], "cannot read nowhere.yaml"),
        (["simulate", "."], "it is a folder"),
        (["simulate", PAPER, "--strategy", "adm"], "did you mean 'admm'"),
        (["simulate", PAPER, "--set", "step"], "KEY=VALUE"),
        (["simulate", PAPER, "--no-plots", "--out", PAPER / "below"], "cannot write"),
        (["compare", PAPER, "nowhere.yaml", "--out", "out"], "cannot read"),
        (["compare", PAPER, "--baseline", "cdsc"], "did you mean 'cdcs'"),
        (["check", PAPER, "--set", "aircraft.wing=1"], "did you mean 'wing_area'"),
    ],
)
def test_bad_input_exits_2_and_changes_nothing(run, here, words, message):
    done = run(*words)
    errors = [line for line in done.stderr.splitlines() if not line.startswith("Compiling")]
    assert (done.exit_code, done.stdout, len(errors)) == (2, "", 1) and message in errors[0]
    assert not list(here.iterdir())


def test_a_users_mission_is_never_written_over(run, here):
    run("init")
    (here / "mission.yaml").write_text(mine := (here / "mission.yaml").read_text() + "name: mine\n")
    assert "Kept" in run("init").stderr
    assert run("simulate", "mission.yaml", "--no-plots", "--out", ".").exit_code == 2
    assert run("simulate", PAPER, "--no-plots", "--out", ".").exit_code == 2
    assert (here / "mission.yaml").read_text() == mine
    assert "mine" in run("compare").stdout


def test_compare_in_an_empty_folder(run, here):
    done = run("compare", "--strategies", "admm,cdcs", "--format", "json")
    assert done.exit_code == 0 and "the paper's two missions" in done.stderr
    savings = [round(row["saving_percent"], 1) for row in json.loads(done.stdout)]
    assert savings == [0.8, 0, 1.0, 0] and not list(here.iterdir())


def test_compare_gives_no_saving_over_an_infeasible_baseline(run):
    done = run("compare", MISSIONS / "paper-windmilling.yaml", "--format", "json")
    assert done.exit_code == 0
    assert [row["saving_percent"] for row in json.loads(done.stdout)] == [None] * 3
    assert run("compare", PAPER, CASES / "turbine-too-small.yaml").exit_code == 3


def test_compare_writes_each_mission_apart(run, here):
    strategies = "admm,admm-paper,constant-mass,cdcs,conventional"
    assert run("compare", PAPER, PAPER, "--strategies", strategies, "--out", "out").exit_code == 0
    assert len(list(here.glob("out/*/*/trace.csv"))) == len(read_csv("out/comparison.csv")) == 10
    assert len(list(here.glob("out/*/strategies.png"))) == 2


def test_check(run, here):
    done = run("check", MISSIONS / "paper-shaft-speed.yaml")
    assert done.exit_code == 0 and not list(here.iterdir())
    assert all(
        words in done.stdout for words in ("tolerance:", "RMS error", "3.53", "can be flown")
    )
    impossible = run("check", PAPER, CASES / "turbine-too-small.yaml")
    assert impossible.exit_code == 3 and "cannot be flown" in impossible.stdout


def test_help_imports_nothing_heavy():
    code = (
        "import sys, hemsim.cli; print({'numba', 'numpy', 'pydantic', 'rich'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_a_slow_run_points_to_the_remedy_and_stops_on_ctrl_c(here):
    settings = ("--strategy", "constant-mass", "--set", "simulation.step=0.05 s")
    command = [sys.executable, "-m", "hemsim", "simulate", PAPER, *settings]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        assert any("simulation.replan_interval" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        assert process.stderr.read() == "Stopped.\n"
    assert process.returncode == 130 and not list(here.iterdir())
