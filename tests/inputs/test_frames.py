"""A DataFrame in place of a CSV file gives that file's result."""

import numpy as np
import pandas as pd
import pytest
import yaml

import hemsim
from tests.support import ROOT

FILES = ROOT / "tests" / "data" / "faults" / "files"


def fuel(mission, overrides=None):
    return hemsim.simulate(hemsim.load_mission(mission, overrides)).summary()["fuel_kg"]


@pytest.mark.parametrize(
    ("mission", "key", "file"),
    [
        ("propeller.yaml", "powertrain.fan.map", "prop-helical.csv"),
        ("deck.yaml", "powertrain.turbine.deck.table", "deck-days-twin.csv"),
        ("mission.yaml", "flight.track", "track-clean.csv"),
        ("profile.yaml", "flight.power_profile", "power-clean.csv"),
    ],
)
def test_a_frame_flies_as_its_file_and_is_saved_as_one(mission, key, file, tmp_path):
    expected = fuel(FILES / mission, {key: FILES / file})
    frame = pd.read_csv(FILES / file)
    indexed = frame.set_index(frame.columns[0])
    result = hemsim.simulate(hemsim.load_mission(FILES / mission, {key: indexed}))
    result.save(tmp_path)
    assert result.summary()["fuel_kg"] == fuel(tmp_path / "mission.yaml") == pytest.approx(expected)


@pytest.mark.parametrize("start", [pd.Timedelta(0), pd.Timestamp("2024-05-01 23:55")])
def test_a_frame_inside_a_mapping_may_keep_its_clock_in_its_index(start):
    mission = yaml.safe_load((FILES / "profile.yaml").read_text())
    seconds, power = np.arange(0, 1200, 20), np.linspace(150, 90, 60)
    mission["flight"]["power_profile"] = pd.DataFrame({"t [s]": seconds, "power [kW]": power})
    expected = fuel(mission)
    clock = start + pd.to_timedelta(seconds, "s")
    mission["flight"]["power_profile"] = pd.DataFrame({"power [kW]": power}, clock)
    assert fuel(mission) == pytest.approx(expected)


def test_a_sweep_takes_frames_as_cases_and_as_values():
    key, full = "powertrain.fan.map", pd.read_csv(FILES / "prop-plain.csv")
    maps = [full, full.assign(CT=0.9 * full.CT)]
    cases = pd.DataFrame({"aircraft.payload [kg]": [500]})
    swept = hemsim.sweep(FILES / "propeller.yaml", {key: maps}, cases=cases, jobs=1)
    alone = [
        fuel(FILES / "propeller.yaml", {key: each, "aircraft.payload": "500 kg"}) for each in maps
    ]
    assert swept.to_dataframe()["fuel_kg"].tolist() == pytest.approx(alone) and alone[0] < alone[1]


SECONDS = np.arange(0, 1200, 20)
STAMPS = pd.Timestamp("2024-05-01 23:55") + pd.to_timedelta(SECONDS, "s")


def profile(frame, **columns):
    changes = {"flight.power_profile": frame, **({"flight.columns": columns} if columns else {})}
    return hemsim.load_mission(FILES / "profile.yaml", changes).flight


@pytest.mark.parametrize("name", [None, "ts", "t", "Zeit", "timestamp"])
@pytest.mark.parametrize("index", [STAMPS, STAMPS.to_period("s"), STAMPS - STAMPS[0]], ids=type)
def test_an_index_of_times_is_the_clock_whatever_its_name(index, name):
    frame = pd.DataFrame({"power [kW]": 100 + SECONDS / 100}, index.rename(name))
    assert profile(frame).duration == 1180


def test_two_columns_of_durations_may_share_a_name():
    elapsed = pd.Series(STAMPS - STAMPS[0], name="time")
    frame = pd.concat([elapsed, elapsed, pd.Series(100 + 0 * SECONDS, name="power [kW]")], axis=1)
    assert profile(frame).duration == 1180
