"""The one reader of time, through both of its users: tracks and power profiles."""

import re
from datetime import UTC, datetime

import numpy as np
import pytest

import hemsim
from hemsim.inputs.documents.sources import Source
from hemsim.inputs.tables.columns import Named
from hemsim.inputs.tables.power_profile import read_power_profile
from tests.recordings import cautions, read, table

TIME = np.arange(0, 1801, 5.0)
UNIX = datetime(2025, 12, 31, 23, 45, tzinfo=UTC).timestamp() + TIME  # it crosses the new year
ROWS = np.arange(len(TIME))


def spelt(pattern, unix=UNIX):
    return [datetime.fromtimestamp(each, UTC).strftime(pattern) for each in unix]


def as_profile(header, *clocks):
    text = table(f"{header},power [kW]", *clocks, 100 + ROWS)
    return read_power_profile(Source("profile", "", "", text.encode()))


def as_track(header, *clocks):
    return read(table(f"{header},alt_m,tas_kt", *clocks, 900 + 3 * ROWS, 120 + 0 * ROWS))


@pytest.fixture(params=[as_track, as_profile])
def load(request):
    return request.param


ISO = spelt("%Y-%m-%dT%H:%M:%SZ")
STOPS = np.minimum(TIME, 600) + np.maximum(TIME - 900, 0)
CLOCKS = {
    "time [µs]": [TIME * 1e6 + 3e7],
    "time_usec": [UNIX * 1e6],
    "TimeUS": [TIME * 1e6 + 4e8],
    "time_boot_ms": [TIME * 1e3 + 12345],
    "time(millisecond)": [TIME * 1e3],
    "millis": [TIME * 1e3 + 500],
    "UTC": [spelt("%H%M%S")],
    "Time (mm:ss)": [[f"{each // 60:.0f}:{each % 60:02.0f}" for each in TIME]],
    "elapsed": [spelt("%d days %H:%M:%S", UNIX + 86400)],
    "timestamp_ns": [UNIX * 1e9],
    "timestamp": [UNIX * 1e3],
    "received_time": [ISO],
    "Local time": [spelt("%d.%m.%Y %H:%M:%S")],
    "date,time": [spelt("%d/%m/%Y"), spelt("%H:%M:%S")],
    "time step [s]": [TIME],  # a clock under a loose name
    "time_index,utc": [ROWS, ISO],
    "time [frame],clock [s]": [ROWS, TIME],
    "delta_time [s],sim_time [s]": [1 + ROWS / 100, TIME],
    "dt [s],t [s]": [5 + 0 * TIME, TIME],
    "elapsed [s],utc": [STOPS, ISO],
    "time [s],gps_time [s]": [0 * TIME, TIME + 205920],
    "elapsed [s],time [s]": [TIME % 400, TIME],  # a lap timer
    "engine_time [h],time [s]": [(1234 + TIME / 3600).round(1), TIME],
    "airborne_time [s],log_time": [TIME / 2, spelt("%H:%M:%S")],
    "time [min],clock [s]": [TIME // 60, TIME],  # the finer of two that agree
    "time_remaining [s],time [s]": [1800 - TIME, TIME],
    "altimeter [ft],time [s]": [900 + TIME, TIME],
}


@pytest.mark.parametrize("header", CLOCKS)
def test_half_an_hour_lasts_half_an_hour(load, header):
    flight, _ = load(header, *CLOCKS[header])
    assert flight.duration == pytest.approx(1800, abs=1e-3)


@pytest.mark.parametrize(
    ("header", "clocks", "message"),
    [
        ("time [s],timestamp", [ROWS, ISO], r"'time \[s\]' \(it lasts 6 min\) and .* disagree"),
        ("time_step [s]", [2 + ROWS / 10], "a step size"),
        ("duration [s]", [30 + ROWS], "a step size"),
        ("time", [100 * (ROWS % 60)], "unit"),  # and not hhmmss
        ("time (step)", [ROWS], "a counter"),
        ("timestamp", [TIME * 1e6 + 9e8], r'"timestamp \[microseconds\]" \(it lasts 30 min\)'),
        ("time [s]", [UNIX * 1e3], "Unix times in milliseconds, not in s"),
        ("time,motor_time [s]", [TIME, TIME / 2], r'"time \[s\]" \(it lasts 30 min\)'),
        ("time [s]", [TIME - 300 * (TIME > 900)], ":183: .*clock"),
        ("time [s]", [TIME - 3600 * (TIME > 900)], ":183: .*clock"),
        ("time [s]", [TIME + 3600 * (TIME > 900)], ":183: .*clock leaps"),
    ],
)
def test_a_doubtful_clock_is_refused_with_its_cause(load, header, clocks, message):
    with pytest.raises(hemsim.InputError, match=message):
        load(header, *clocks)


def test_a_time_of_day_that_denies_the_clock_is_a_warning(load):
    _, notes = load("time [s],local_time", TIME / 2, ISO)
    assert "not 'local_time', which disagrees" in cautions(notes)


@pytest.mark.parametrize("start", [7.1e8, 1.7e9, 4.9e9])
def test_milliseconds_since_power_up_are_not_taken_for_unix_seconds(load, start):
    with pytest.raises(hemsim.InputError, match=r'columns: \{time: "timestamp \[ms\]"\}$'):
        load("timestamp", start + TIME * 1e3 / 5)


def level_profile(heading, clock, columns=()):
    text = table(f"{heading},power [kW]", clock, np.full(len(clock), 100))
    return read_power_profile(Source("profile", "", "", text.encode()), Named("flight", columns))[0]


@pytest.mark.parametrize("step", [10, 20, 100, 250, 1000])
def test_the_line_that_is_offered_for_a_count_since_power_up_settles_it(step):
    clock = 1.2e9 + np.arange(0, 600_001, step)
    with pytest.raises(hemsim.InputError) as refusal:
        level_profile("time", clock)
    offered = re.search(r'\{time: "(.*)"\}$', str(refusal.value))[1]
    assert level_profile("time", clock, (("time", offered),)).duration == pytest.approx(600)


@pytest.mark.parametrize(
    ("heading", "step", "hours"),
    [
        ("time", 10, 18),
        ("time", 1000, 10),
        ("time", 5, 30),
        ("time", 60, 72),
        ("unix_time", 20, 72),
    ],
)
def test_a_true_unix_clock_is_read_however_long_it_runs(heading, step, hours):
    clock = UNIX[0] + np.arange(0, 3600 * hours + 1, step)
    assert level_profile(heading, clock).duration == 3600 * hours
