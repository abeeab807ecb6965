"""A folder's columns and rows, as hemsim changes. tests/test_release.py has release 1's."""

import pytest

import hemsim
from hemsim.studies.sweeps import folder, job
from tests.support import MASS, PAPER, read_csv


def stop_after(points, vary):
    def stop(done, total):
        if done >= points:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        hemsim.sweep(PAPER, vary, out="out", jobs=1, progress=stop)


def test_a_label_keeps_its_name_beside_a_later_figure(here, monkeypatch):
    figures = job.account_figures
    monkeypatch.setattr(job, "account_figures", lambda flown: {**figures(flown), "cost": 12.5})
    (here / "cases.csv").write_text(f"cost,{MASS}\ndear,2 t\ncheap,-1 t\n")
    rows = hemsim.sweep(PAPER, cases="cases.csv", out="out", jobs=1)
    assert [row.values["cost"] for row in rows] == ["dear", "cheap"]
    saved = read_csv("out/sweep.csv")
    assert [(row["cost"], row["summary.cost"]) for row in saved] == [
        ("dear", "12.5"),
        ("cheap", ""),
    ]
    assert list(saved[0])[-len(job.LATER_FIGURES) - 1] == "warnings"


def test_a_newer_versions_columns_open_but_cannot_be_filled(here, monkeypatch):
    vary = {MASS: "1 t:2 t:3"}
    with monkeypatch.context() as newer:
        newer.setattr(job, "LATER_FIGURES", (*job.LATER_FIGURES, "noise"))
        rows = hemsim.sweep(PAPER, vary, out="finished", jobs=1)
        stop_after(1, vary)
    assert hemsim.sweep(PAPER, vary, out="finished", jobs=1) == rows
    with pytest.raises(hemsim.InputError, match="a column, noise, that this hemsim cannot fill"):
        hemsim.sweep(PAPER, vary, out="out", jobs=1)


def test_a_large_folder_is_checked_by_a_sample_with_its_last_row(here, monkeypatch):
    vary = {MASS: "1 t:2 t:500"}
    stop_after(100, vary)
    last = read_csv(partial := here / "out" / "sweep.partial.csv")[-1]
    monkeypatch.setattr(job, "PACKAGE_DIGEST", "upgraded")
    text = partial.read_text()
    partial.write_text(text.replace(last["fuel_kg"], "1.0"))
    with pytest.raises(hemsim.InputError, match=f"point {last['point']} with admm has fuel_kg"):
        hemsim.sweep(PAPER, vary, out="out", jobs=1)
    partial.write_text(text)
    flown, simulate = [], job.simulate
    monkeypatch.setattr(job, "simulate", lambda *a, **k: flown.append(1) or simulate(*a, **k))
    assert len(hemsim.sweep(PAPER, vary, out="out", jobs=1)) == 500
    assert len(flown) == 499 - int(last["point"]) + folder.SAMPLE


@pytest.mark.parametrize("done", [33, 63, 311, 10**7])
def test_the_sample_is_spread_out_and_out_of_step_with_any_grid(done):
    points = folder.sample(done)
    assert points == sorted(set(points)) and (len(points), points[-1]) == (32, done - 1)
    assert all(abs(point - rank * done / 31) <= done / 31 + 2 for rank, point in enumerate(points))
    assert {point % 2 for point in points} == {0, 1}
