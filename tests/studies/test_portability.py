import errno
import fcntl
import multiprocessing
import os
import pickle
from concurrent.futures import ProcessPoolExecutor
from pathlib import PureWindowsPath
from types import SimpleNamespace

import pytest

import hemsim
from hemsim.inputs.documents import sources
from hemsim.inputs.loader import Document
from hemsim.studies.sweeps import sweeping, workers
from tests.support import MASS, PAPER, RELEASE, read_csv

VARY = {MASS: "1 t:2 t:3"}


def fuels(jobs=2, **options):
    return [row.fuel_kg for row in hemsim.sweep(PAPER, VARY, jobs=jobs, **options)]


@pytest.mark.parametrize("folder", ["my\\study", "C:\\my\\study", "\\\\server\\share\\study"])
def test_a_job_from_windows_finds_its_files_elsewhere(monkeypatch, folder):
    class OnWindows(PureWindowsPath):
        def expanduser(self):
            return self

        resolve = expanduser

        def __getattr__(self, name):
            if name in ("stat", "open", "is_file"):
                assert self.parent == PureWindowsPath(folder)
                return getattr(RELEASE / "inputs" / self.name, name)
            raise AttributeError(name)

    with monkeypatch.context() as client:
        client.setattr(sources, "Path", OnWindows)
        tables = {"powertrain.turbine.fuel_map.table": [f"{folder}\\fuel.csv"]}
        job = sweeping.prepare(Document.read(f"{folder}\\track.yaml"), tables, "cdcs", None, None)
    assert not any("\\" in name for name in list(job.document.sources.files)[1:])
    cells = pickle.loads(pickle.dumps(job)).run(0, 1).split(",")
    local = hemsim.simulate(hemsim.load_mission(RELEASE / "inputs" / "track.yaml"), "cdcs")
    assert cells[3:5] == [local.status, str(local.fuel_kg)]


def test_windows_gets_no_more_than_61_workers(monkeypatch):
    asked = []
    monkeypatch.setattr(workers, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(workers, "_new_pool", lambda job, count: asked.append(count))
    hemsim.sweep(PAPER, {MASS: "1 t:2 t:70"}, "cdcs", jobs=128)
    assert asked == [61]


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/a/b", {"a/cpu.max": "300000 100000", "a/b/cpu.max": "800000 100000"}, 3),
        ("0::/", {"cpu.max": "9000000 100000"}, 64),
        ("4:cpu,cpuacct:/box", {"cpu/cpu.cfs_quota_us": "5", "cpu/cpu.cfs_period_us": "10"}, 1),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
        ("nonsense", {}, 64),
    ],
)
def test_a_containers_quota_limits_the_cores(here, monkeypatch, membership, files, expected):
    for name, text in {"membership": membership, **files}.items():
        (here / name).parent.mkdir(parents=True, exist_ok=True)
        (here / name).write_text(text + "\n")
    monkeypatch.setattr(workers, "_MEMBERSHIP", here / "membership")
    monkeypatch.setattr(workers, "_GROUPS", here)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert workers.available_cores() == expected


def test_a_sweep_runs_inside_a_process_pool():
    expected, context = fuels(1), multiprocessing.get_context("fork")
    with context.Pool(1) as daemons:
        assert daemons.apply(fuels) == expected
    with ProcessPoolExecutor(1, context) as pool:
        assert pool.submit(fuels).result() == expected


def test_a_second_sweep_in_one_folder_is_refused(here):
    (here / "out").mkdir()
    with (here / "out" / ".sweep.lock").open("w") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        with pytest.raises(hemsim.InputError, match="another sweep is running"):
            fuels(1, out="out")


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_with_no_locks(here, monkeypatch, caplog, code):
    def no_flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", no_flock)
    with pytest.raises(hemsim.InputError, match="another sweep is running"):
        fuels(1, out="out", progress=lambda *_: fuels(1, out="out"))
    assert [row["point"] for row in read_csv("out/sweep.csv")] == ["0", "1", "2"]
    assert fuels(1, out="out") == fuels(1) and "cannot be locked" in caplog.text
