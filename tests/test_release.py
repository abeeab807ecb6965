"""What users wrote against each release, and what it stored for them, must keep working."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import hemsim
from tests.support import MASS, RELEASE, read_csv

# How long a solve took and how it got there are no part of its result.
DIAGNOSTICS = ("first_solve_s", "total_solve_s", "iterations", "max_gap_kg", "evaluations")
PROSE = ("notes", "message", "reason")
GROWING = ("not_checked",)  # lists that may gain names
# The fuel load, the reserves, a range and a design each count as settled at this share.
SETTLED = 1e-4
# A flat optimum settles the split between steps only to the root of `solver.tolerance`.
SPLIT = 1e-3
SCHEDULE_TOLERANCE = 0.005
SWEEP = [
    "sweep",
    "inputs/segments.yaml",
    "--vary",
    "powertrain.battery.mass=200kg:900kg:4",
    "--vary",
    "powertrain.battery.resistance=0.1ohm,-1ohm",
    "--strategies",
    "admm,cdcs",
    "--no-plots",
    "-j1",
    "--out",
]


@pytest.fixture
def stored(here):
    shutil.copytree(RELEASE, here, dirs_exist_ok=True)
    return here


@pytest.fixture
def second(here):
    shutil.copytree(RELEASE.with_name("release-2"), here, dirs_exist_ok=True)
    return here


@pytest.fixture
def third(here):
    shutil.copytree(RELEASE.with_name("release-3"), here, dirs_exist_ok=True)
    return here


def assert_holds(new, old, share=1e-9, whole=1e-3):
    """Everything in `old` is in `new`, in the same order. Mappings may have gained keys.

    A number may differ by `share` of itself, or of `whole` if it is smaller than that.
    """
    if isinstance(old, dict):
        assert [key for key in new if key in old] == list(old)
        for key in old.keys() - {*DIAGNOSTICS, *PROSE}:
            kept = new[key]
            if key in GROWING and isinstance(kept, list):
                kept = [name for name in kept if name in old[key]]
            assert_holds(kept, old[key], share, whole)
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_holds(*pair, share, whole)
    elif type(old) is float:
        assert new == pytest.approx(old, rel=share, abs=share * whole)
    else:
        assert new == old


def read_table(path):
    def typed(cell):
        try:
            return float(cell)
        except ValueError:
            return cell

    return [{name: typed(cell) for name, cell in row.items()} for row in read_csv(path)]


def read_json(path):
    return json.loads(Path(path).read_text())


def assert_table_holds(new, old, share=1e-9):
    new, old = read_table(new), read_table(old)
    assert list(new[0])[: len(old[0])] == list(old[0])
    assert_holds(new, old, share)


def assert_columns_hold(new, old, share, names=None):
    """Each cell of these rows is within `share` of the largest in its column."""
    assert list(new[0])[: len(old[0])] == list(old[0])
    for name in names or old[0]:
        cells = [row[name] for row in old]
        largest = max((abs(cell) for cell in cells if type(cell) is float), default=0.0)
        assert_holds([row[name] for row in new], cells, share, max(largest, 1.0))


def assert_margins_hold(new, old):
    for name, margin in old.items():
        assert list(new[name])[: len(margin)] == list(margin)
        kept = {key: margin[key] for key in ("unit", "share", "key")}
        assert_holds(new[name], kept, SPLIT, 1.0)


def assert_summary_holds(new, old):
    """For a flight whose fuel load and reserves come out of an iteration."""
    assert [key for key in new if key in old] == list(old)
    assert_margins_hold(new["margins"], old["margins"])
    for ours, theirs in zip(new["failures"], old.get("failures", ()), strict=True):
        assert_margins_hold(ours["margins"], theirs["margins"])
        assert_holds(ours, {key: theirs[key] for key in theirs if key != "margins"})
    split = ("segments", "reserve_segments")
    for name in split:
        assert_columns_hold(new[name], old[name], SPLIT)
    reserve, block = "reserve_energy_MJ", old["battery_energy_MJ"]
    assert_holds(new[reserve], old[reserve], SETTLED, block)
    totals = {key: old[key] for key in old if key not in (*split, "margins", "failures", reserve)}
    assert_holds(new, totals, SETTLED)


def test_a_program_that_uses_every_public_name(stored):
    text = (stored / "program.py").read_text()
    names = "Compared Forecast InputError Mission Result State Strategy compare load_mission sweep"
    for name in (*names.split(), "simulate"):
        assert f"hemsim.{name}" in text and name in hemsim.__all__
    printed = subprocess.check_output([sys.executable, "program.py"])
    assert_holds(json.loads(printed), json.loads((stored / "program.json").read_text()))


@pytest.mark.parametrize("name", ["segments", "track"])
@pytest.mark.parametrize("source", ["inputs/{}.yaml", "{}/mission.yaml"])
def test_a_flight_is_written_as_it_was(run, stored, name, source):
    assert run("simulate", source.format(name), "--out", "new", "--no-plots").exit_code == 0
    assert_table_holds("new/trace.csv", f"{name}/trace.csv")
    assert_holds(*(json.loads((stored / f / "summary.json").read_text()) for f in ("new", name)))


def test_a_stored_flight_folder_can_be_written_over(run, stored):
    assert run("simulate", "inputs/track.yaml", "--out", "track", "--no-plots").exit_code == 0
    assert_table_holds("track/trace.csv", RELEASE / "track" / "trace.csv")


def test_a_sweep_is_written_as_it_was(run, stored):
    assert run(*SWEEP, "new").exit_code == 0
    assert_table_holds("new/sweep.csv", "finished-sweep/sweep.csv")


def test_a_finished_sweep_opens_and_is_left_alone(run, stored):
    done = run(*SWEEP, "finished-sweep")
    assert done.exit_code == 0 and "16 runs: 4 ok, 8 invalid, 4 infeasible" in done.stdout
    for name in ("finished-sweep/sweep.csv", "finished-sweep/sweep.json"):
        assert (stored / name).read_bytes() == (RELEASE / name).read_bytes()


def test_an_unfinished_sweep_carries_on_in_its_own_columns(run, stored):
    saved = (stored / "unfinished-sweep" / "sweep.partial.csv").read_bytes()
    done = run(*SWEEP, "unfinished-sweep")
    assert done.exit_code == 0 and "5 points flown again agree" in done.stderr
    assert (stored / "unfinished-sweep" / "sweep.csv").read_bytes().startswith(saved)
    assert_table_holds("unfinished-sweep/sweep.csv", "finished-sweep/sweep.csv")
    assert {tuple(row)[-1] for row in read_csv("unfinished-sweep/sweep.csv")} == {"warnings"}


@pytest.mark.parametrize(
    ("old", "new", "refusal"),
    [
        ("ok,101.5669", "ok,101.5769", "point 2 with admm has fuel_kg 101.5769"),
        ("cdcs,infeasible", "cdcs,ok", "point 4 with cdcs has status ok, and now gives infeasible"),
        (",0.589928586209354,", ",,", "saving_percent empty"),
        (",126.0,", ",127.0,", "battery_energy_MJ"),
        (",37,", ",38,", "steps"),
        ("ok,101.5669", "ok,101.5670", None),  # within the solver's tolerance
        (",0.0,", ",1e-13,", None),
        ("e-05,1,", "e-02,77,", None),
        ("is over its limit", "was too much", None),
    ],
)
def test_an_unfinished_sweep_is_refused_only_if_results_differ(run, stored, old, new, refusal):
    partial = stored / "unfinished-sweep" / "sweep.partial.csv"
    assert old in partial.read_text()
    partial.write_text(partial.read_text().replace(old, new) + "5,cut sho")
    before = {path: path.read_bytes() for path in partial.parent.glob("sweep*")}
    done = run(*SWEEP, "unfinished-sweep")
    assert done.exit_code == (2 if refusal else 0)
    if refusal:
        assert refusal in done.stderr
        assert {path: path.read_bytes() for path in partial.parent.glob("sweep*")} == before


def test_a_program_that_uses_every_public_name_of_release_2(second):
    used = set(re.findall(r"hemsim\.(\w+)", (second / "program.py").read_text()))
    assert len(used) == 13 and used <= set(hemsim.__all__)
    new = json.loads(subprocess.check_output([sys.executable, "program.py"]))
    old = read_json("program.json")
    assert_summary_holds(new["summary"], old.pop("summary"))
    sized = [float(*(v.split()[0] for v in e["design"].pop("values").values())) for e in (new, old)]
    assert_holds(*sized, SETTLED)
    # The second point is a corner, which is placed to 2e-4 of the full payload.
    corners = [each["ranges"]["points"].pop(1) for each in (new, old)]
    assert_holds(*corners, 5 * SETTLED)
    assert_holds(new, old, SETTLED)


@pytest.mark.parametrize("source", ["inputs/stops.yaml", "stops/mission.yaml"])
def test_a_flight_with_reserves_and_stops_is_written_as_it_was(run, second, source):
    """Another schedule that is as good may split the power differently, so totals are compared."""
    assert run("simulate", source, "--out", "new", "--no-plots").exit_code == 0
    new, old = read_json("new/summary.json"), read_json("stops/summary.json")
    assert [key for key in new if key in old] == list(old)
    assert new["margins"].keys() >= old["margins"].keys()
    kept = "status steps distance_km takeoff_mass_kg fuel_kg reserve_fuel_kg fuel_loaded_kg"
    assert_holds(new, {key: old[key] for key in kept.split()}, SCHEDULE_TOLERANCE)
    traces = read_table("new/trace.csv"), read_table("stops/trace.csv")
    assert_columns_hold(*traces, 1e-9, ("time_s", "altitude_m", "tas_m_s", "segment", "reserve"))
    assert_columns_hold(*traces, SCHEDULE_TOLERANCE, ("mass_kg", "shaft_demand_MW"))
    assert {0.0, 1.0} <= {row["turbines_running"] for row in traces[0]}


@pytest.mark.parametrize("out", ["new", "design"])
def test_a_design_is_written_as_it_was(run, second, out):
    old, trace = read_json("design/design.json"), read_table("design/trace.csv")
    vary = "--vary", f"{MASS}=100 kg:1500 kg"
    assert run("size", "inputs/commuter.yaml", *vary, "--out", out, "--no-plots").exit_code == 0
    new = read_json(f"{out}/design.json")
    assert_summary_holds(new["summary"], old.pop("summary"))
    assert_holds(*(float(each["values"].pop(MASS).split()[0]) for each in (new, old)), SETTLED)
    assert_holds(*(each["binding"][0].pop("gain") for each in (new, old)), 0.01)  # a slope
    assert_holds(new, old, SETTLED)
    assert_columns_hold(read_table(f"{out}/trace.csv"), trace, SPLIT)


def test_a_stored_design_flies_again(run, second):
    assert run("simulate", "design/mission.yaml", "--out", "new", "--no-plots").exit_code == 0
    assert_summary_holds(read_json("new/summary.json"), read_json("design/summary.json"))


def test_ranges_are_written_as_they_were(run, second):
    words = "payload-range", "inputs/commuter.yaml", "--points", 2, "--no-plots", "--out", "new"
    assert run(*words).exit_code == 0
    tables = (read_table(f"{each}/payload-range.csv") for each in ("new", "payload-range"))
    assert_columns_hold(*tables, 5 * SETTLED)


@pytest.mark.parametrize("out", ["new", "unfinished-sweep", "finished-sweep"])
def test_a_sweep_with_a_reference_is_written_carried_on_and_opened(run, second, out):
    kept = {path.name: path.read_bytes() for path in (second / out).glob("*.csv")}
    vary = "--vary", f"{MASS}=100kg:1000kg:4", "--strategies", "admm,cdcs"
    done = run("sweep", "inputs/commuter.yaml", *vary, "--no-plots", "-j1", "--out", out)
    assert done.exit_code == 0 and "12 runs: 10 ok, 2 infeasible" in done.stdout
    assert all(map((second / out / "sweep.csv").read_bytes().startswith, kept.values()))
    new, old = read_table(f"{out}/sweep.csv"), read_table("finished-sweep/sweep.csv")
    assert_columns_hold(new, old, SETTLED, old[0].keys() - {*DIAGNOSTICS, *PROSE})


def assert_flight_folder_holds(new, old):
    """Its summary, its trace and the trace of each failure."""
    assert_summary_holds(read_json(new / "summary.json"), read_json(old / "summary.json"))
    tables = [old / "trace.csv", *old.glob("failure-*.csv")]
    assert len(tables) == 3
    for table in tables:
        assert_columns_hold(read_table(new / table.name), read_table(table), SPLIT)


def test_a_program_that_uses_the_new_names_of_release_3(third):
    new = json.loads(subprocess.check_output([sys.executable, "program.py"]))
    old = read_json("program.json")
    corners = [each["ranges"].pop(1) for each in (new, old)]
    assert_holds(*corners, 5 * SETTLED)
    # A saving is the small difference of two fuel burns, so it is compared in points.
    assert_holds(new["compared"], old.pop("compared"), SETTLED, whole=100.0)
    assert_holds(new["trace"], old.pop("trace"), SPLIT)
    assert_holds(new, old, SETTLED)


@pytest.mark.parametrize("source", ["inputs/cell.yaml", "cell/mission.yaml"])
def test_a_flight_with_failures_and_a_real_cell_is_written_as_it_was(run, third, source):
    assert run("simulate", source, "--out", "new", "--no-plots").exit_code == 0
    assert_flight_folder_holds(third / "new", third / "cell")


@pytest.mark.parametrize(
    ("missions", "out"),
    [
        (("inputs/twin.yaml", "inputs/long-day.yaml"), "design"),
        (("design/mission.yaml", "design/long-day/mission.yaml"), "new"),
    ],
)
def test_a_design_over_two_missions_is_written_as_it_was(run, third, missions, out):
    stored = RELEASE.with_name("release-3") / "design"
    question = "--weights", "3,1", "--vary", f"{MASS}=200 kg:900 kg"
    assert run("size", *missions, *question, "--out", out, "--no-plots").exit_code == 0
    for folder in (".", "long-day"):
        assert_flight_folder_holds(third / out / folder, stored / folder)

    new, old = read_json(f"{out}/design.json"), read_json(stored / "design.json")
    assert_summary_holds(new["summary"], old.pop("summary"))
    for pair in zip(new["summaries"], old.pop("summaries"), strict=True):
        assert_summary_holds(*pair)
    assert_holds(*(float(each["values"].pop(MASS).split()[0]) for each in (new, old)), SETTLED)
    gains = ([row.pop("gain") for row in each["binding"]] for each in (new, old))
    assert_holds(*gains, 0.01)  # slopes
    assert_holds(new, old, SETTLED)


@pytest.mark.parametrize("out", ["new", "unfinished-sweep", "finished-sweep"])
def test_a_monte_carlo_sweep_is_written_carried_on_and_opened(run, third, out):
    stored = RELEASE.with_name("release-3") / "finished-sweep"
    kept = [path.read_bytes() for path in (third / out).glob("sweep*.csv")]
    seeds = "--vary", "disturbance.seed=1:8:8", "--set", "disturbance.demand_noise=3 %"
    options = "--strategies", "admm,cdcs", "--no-plots", "-j1", "--out", out
    done = run("sweep", "inputs/twin.yaml", *seeds, *options)
    assert done.exit_code == 0 and "16 runs: 16 ok" in done.stdout
    assert all(map((third / out / "sweep.csv").read_bytes().startswith, kept))
    for name in ("sweep.csv", "monte-carlo.csv"):
        new, old = read_table(f"{out}/{name}"), read_table(stored / name)
        assert_columns_hold(new, old, SETTLED, old[0].keys() - {*DIAGNOSTICS, *PROSE})
