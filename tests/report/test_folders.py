"""A folder that is used again, or by two writers at once, holds whole results, and loses none."""

import itertools
import json
import multiprocessing
import os
import shutil
import threading

import pytest

import hemsim
from hemsim import files
from hemsim.files import distinct_names
from tests.support import MASS, MISSIONS, PAPER, PLAIN, RELEASE, read_csv

TRAINER = PLAIN / "electric-trainer.yaml"
# Each is of another mission than the rest.
COMMANDS = {
    "simulate": ("simulate", RELEASE / "inputs" / "track.yaml"),
    "compare": ("compare", PAPER, "--strategies", "cdcs,admm"),
    "size": ("size", TRAINER, "--vary=aircraft.payload=50 kg:170 kg"),
    "payload-range": ("payload-range", TRAINER, "--points", 2),
    "check": ("check", MISSIONS / "paper-shaft-speed.yaml"),
    "sweep": ("sweep", MISSIONS / "paper-series.yaml", f"--vary={MASS}=1 t", "-j1"),
}
USERS = ("notes.txt", "input-mine.csv", "failure-notes.csv", "fit-mine.png", "battery.png")


def names_in(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("[!.]*")}


def test_a_result_that_is_written_over_goes_whole_and_any_other_stays(run, here):
    for name, words in COMMANDS.items():
        assert run(*words, "--out", name, "--plot-format=svg").exit_code == 0
    fresh = {}
    for first, second in itertools.permutations(COMMANDS, 2):
        if "simulate" not in (first, second):
            continue
        words = (*COMMANDS[second], "--plot-format=svg" if second == "check" else "--no-plots")
        if second not in fresh:
            run(*words, "--out", f"fresh-{second}")
            fresh[second] = names_in(here / f"fresh-{second}")
        out = shutil.copytree(here / first, here / f"{first}-{second}")
        for name in USERS:
            (out / name).write_text("mine")
        done = run(*words, "--out", out)
        replaced = {first, second} == {"simulate", "size"}
        kept = set() if replaced else names_in(here / first)
        kept -= {"report.html"} if second != "sweep" else set()
        assert done.exit_code == 0
        assert ("still holds" in done.stderr) == (not replaced and first not in ("sweep", "check"))
        assert names_in(out) == fresh[second] | {*USERS} | kept, (first, second)


def test_a_folder_of_the_last_release_is_cleared_too(run, here):
    out = shutil.copytree(RELEASE.with_name("release-2") / "design", here / "out")
    (out / "design.png").write_bytes(b"\x89PNG Software Matplotlib version3.9")
    assert run("simulate", PAPER, "--no-plots", "--out", out).exit_code == 0
    assert names_in(out) == {"trace.csv", "summary.json", "mission.yaml"}


def test_files_of_the_users_with_hemsims_names_stay(run, here):
    (out := here / "out").mkdir()
    own = ("design.json", "payload-range.csv", "comparison.md", "design.png", "monte-carlo.csv")
    for name in own:
        (out / name).write_text("mine")
    result = hemsim.simulate(PAPER)
    result.save(out, plots=False)
    result.plot("power").savefig(out / "power.svg")
    run("simulate", PAPER, "--strategy", "cdcs", "--no-plots", "--out", out)
    assert names_in(out) == {*own, "power.svg", "trace.csv", "summary.json", "mission.yaml"}


def test_strategies_that_are_dropped_from_a_comparison_leave(run, here):
    run("compare", PAPER, "--strategies", "cdcs,ecms,admm", "--no-plots", "--out", "out")
    (mission,) = here.glob("out/*/")
    (mission / "ecms" / "notes.txt").write_text("mine")
    run("compare", PAPER, "--strategies", "admm", "--no-plots", "--out", "out")
    assert {each for each in names_in(mission) if "admm" not in each} == {"ecms", "ecms/notes.txt"}


def test_studies_of_the_same_inputs_share_a_folder(run, here):
    run(*COMMANDS["size"], "--no-plots", "--out", "out")
    before = names_in(here / "out")
    run("payload-range", "out/mission.yaml", "--points", 2, "--no-plots", "--out", "out")
    assert names_in(here / "out") == before | {"payload-range.csv"}
    hemsim.simulate(PAPER).save("both", plots=False)
    hemsim.compare(PAPER).save("both", plots=False)
    assert {"summary.json", "comparison.csv"} <= names_in(here / "both")


@pytest.mark.parametrize("writers", ["threads", "processes", "threads with a marker"])
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_two_writers_leave_one_flight_whole(here, monkeypatch, writers):
    if writers == "processes" and not hasattr(os, "fork"):
        pytest.skip("needs fork")
    if "marker" in writers:
        monkeypatch.setattr(files, "_lock_itself", lambda *_: False)
    kind = (
        multiprocessing.get_context("fork").Process if writers == "processes" else threading.Thread
    )
    flights = {each: hemsim.simulate(PAPER, overrides={MASS: each}) for each in ("1 t", "2 t")}
    gate, saved = multiprocessing.Barrier(2), multiprocessing.Value("i")

    def save(flight, folder):
        gate.wait()
        flight.save(folder, plots=False)
        with saved.get_lock():
            saved.value += 1

    for folder in (here / str(number) / "out" for number in range(12)):
        jobs = [kind(target=save, args=(each, folder)) for each in flights.values()]
        for step in (kind.start, kind.join):
            [*map(step, jobs)]
        (flight,) = (
            v for k, v in flights.items() if f"mass: {k}" in (folder / "mission.yaml").read_text()
        )
        assert json.loads((folder / "summary.json").read_text())["fuel_kg"] == flight.fuel_kg
        assert float(read_csv(folder / "trace.csv")[-1]["fuel_used_kg"]) == flight.fuel_kg
        assert len([*folder.iterdir()]) == 3
    assert saved.value == 24


def test_a_folder_that_stays_locked_is_reported(here, monkeypatch):
    monkeypatch.setattr(files, "_WAIT_SECONDS", 0.05)
    with files.locked(here / "out"), pytest.raises(hemsim.InputError, match="locked"):
        hemsim.simulate(PAPER).save("out", plots=False)
    assert not names_in(here / "out")


def test_names_that_would_be_one_file_are_numbered():
    names = ["a b", "A/B", "a-b-2", "\u00e9", "e\u0301", "Trace"]
    expected = ["a-b", "A-B-2", "a-b-2-2", "\u00e9", "e\u0301-2", "Trace-2"]
    assert distinct_names(names, taken=["trace"]) == expected


@pytest.mark.parametrize("command", ["simulate", "compare", "sweep"])
def test_the_next_save_removes_what_a_killed_one_left(run, here, command):
    words = (*COMMANDS[command], "--no-plots", "--out", "out")
    assert run(*words).exit_code == 0
    saved = [path for path in (here / "out").rglob("[!.]*") if path.is_file()]
    leftovers = [
        path.with_name(f".{path.name}.0123abcd.{kind}") for path in saved for kind in ("tmp", "old")
    ]
    # The second may be the only copy of a file that the killed save was replacing.
    kept = [here / "out" / ".notes.tmp", here / "out" / ".gone.csv.0123abcd.old"]
    for path in (*leftovers, *kept):
        path.write_text("left")
    assert run(*words).exit_code == 0
    assert saved and not [path for path in leftovers if path.exists()]
    assert all(path.exists() for path in kept)
