"""A power profile's headings and values must bear out that it is the aircraft's shaft power."""

import numpy as np
import pytest

import hemsim
from hemsim.inputs.documents.sources import Source
from hemsim.inputs.tables.power_profile import read_power_profile
from tests.recordings import cautions, table
from tests.support import ROOT


def read(header, *columns):
    return read_power_profile(Source("profile", "", "", table(header, *columns).encode()))


OTHER_POWERS = {
    "Power per motor (kW)": "one engine",
    "power_each_kW": "one engine",
    "power/engine [kW]": "one engine",
    "PowerPerEngine [kW]": "one engine",
    "Engine 1 power [hp]": "one engine",
    "E1 Power (kW)": "one engine",
    "Power #2 [kW]": "one engine",
    "single engine power [kW]": "one engine",
    "left shaft power [kW]": "one engine",
    "thrust power [kW]": "thrust power",
    "propulsive_power_kW": "thrust power",
    "P_batt [kW]": "electrical power",
    "Pelec [kW]": "electrical power",
    "L Power [kW]": "one engine",
    "THP [hp]": "thrust power",
    "DC power [W]": "electrical power",
    "Power available [kW]": "power available",
    "max power [kW]": "power available",
    "fuel power [MW]": "no propulsion power",
}


@pytest.mark.parametrize("heading", OTHER_POWERS)
def test_another_power_is_refused_alone_and_ignored_beside_the_shafts(heading):
    with pytest.raises(hemsim.InputError, match=f"shaft power, not .*{OTHER_POWERS[heading]}"):
        read(f"time [s],{heading}", [0, 60], [1, 1])
    flight, notes = read(f"time [s],{heading},shaft power [kW]", [0, 60], [1, 1], [200, 200])
    assert flight.shaft_power.values[0] == 200e3 and f"ignored '{heading}'" in " ".join(notes)


@pytest.mark.parametrize(
    "heading", ["power required [kW]", "motor power [kW]", "total power left+right [kW]", "P_kW"]
)
def test_these_are_shaft_power(heading):
    assert read(f"time [s],{heading}", [0, 60], [5, 5])[0].shaft_power.values[0] == 5e3


def test_a_twin_is_not_flown_on_one_engines_power():
    with pytest.raises(hemsim.InputError, match=r"per-engine\.csv:1: .* of one engine"):
        hemsim.load_mission(ROOT / "tests/data/faults/answers/twin.yaml")


def test_a_reversed_sign_is_refused_and_a_windmilling_descent_is_not():
    with pytest.raises(hemsim.InputError, match=r":3: .*reverse its sign"):
        read("time [s],power [kW]", [0, 10, 600, 660], [0, -90, -80, 5])
    assert read("time [s],power [kW]", [0, 10, 600, 660], [0, 90, 80, -5])[0].duration == 660
    assert "0 on every row" in cautions(read("time [s],power [kW]", [0, 60], [0, 0])[1])


@pytest.mark.parametrize("heading", ["speed [rpm]", "Speed (1/min)", "V [V]", "height [%]"])
def test_a_column_in_another_kind_of_unit_is_ignored(heading):
    flight, notes = read(f"time [s],power [kW],{heading}", [0, 60], [5, 5], [2100, 2100])
    assert not flight.airspeed.values.any() and not flight.altitude.values.any()
    assert f"ignored '{heading}'" in " ".join(notes)


@pytest.mark.parametrize(
    ("times", "duration", "warns"),
    [
        (["0:00:00", "0:02:00", "0:02:00", "0:05:00", "0:05:00", "14:00:00"], 50400, False),
        (["0:00 h", "1:30 h"], 5400, False),
        ([0, 30, 60, 90, 3600, 3630, 3660], 3660, False),
        ([*range(30), 3600], 3600, True),
        ([*range(30), 1800, *range(3600, 3630)], 3629, False),
        ([*range(0, 3000, 5), *range(3070, 6001, 5)], 6000, True),
    ],
)
def test_long_steps_that_were_meant_are_flown(times, duration, warns):
    flight, notes = read("time [s],power [kW]", times, np.ones(len(times)))
    assert (flight.duration, bool(cautions(notes))) == (duration, warns)


def test_a_pause_in_a_jittery_log_is_refused_at_its_line():
    time = np.cumsum(np.random.default_rng(0).uniform(0.2, 3, 400)) + 900 * (np.arange(400) >= 250)
    with pytest.raises(hemsim.InputError, match=r":252: .*pause"):
        read("time [s],power [kW]", time, np.ones(400))


DENSE = np.arange(0, 1801, 2.0)


def sortie(cruise_end=120):
    return np.interp(DENSE, [0, 90, 400, 450, 1500, 1560], [30, 190, 180, 120, cruise_end, 30])


@pytest.mark.parametrize("cruise_end", [120, 105])
def test_a_cruise_in_two_rows_of_a_dense_profile_is_flown(cruise_end):
    kept = (DENSE <= 450) | (DENSE >= 1500)
    flight, notes = read("time [s],power [kW]", DENSE[kept], sortie(cruise_end)[kept])
    assert flight.shaft_power(DENSE) == pytest.approx(1e3 * sortie(cruise_end))
    assert "gap of 1050 s" in cautions(notes)


@pytest.mark.parametrize("noise", [0, 2])
@pytest.mark.parametrize("at", [40, 200, 424, 900, 1530, 1700])
def test_a_leap_across_which_the_power_runs_on_is_refused(at, noise):
    power = sortie() + np.random.default_rng(at).normal(0, noise, len(DENSE))
    with pytest.raises(hemsim.InputError, match=rf":{at // 2 + 3}: .*leaps by 602 s"):
        read("time [s],power [kW]", DENSE + 600 * (at < DENSE), power.round(1))


def test_a_brief_leap_is_a_warning():
    _, notes = read("time [s],power [kW]", DENSE + 45 * (DENSE > 900), sortie())
    assert "gap of 47 s" in cautions(notes)


def test_rows_that_share_a_whole_second_are_spread_over_it():
    stamps = [f"10:00:{row // 4:02d}" for row in range(200)]
    flight, _ = read("time,SHP", stamps, np.arange(200))
    assert flight.shaft_power(np.array([10.5])) == pytest.approx(42 * 745.7, rel=1e-4)


@pytest.mark.parametrize("at", [60, 420, 1440])
def test_a_leap_near_a_corner_of_a_coarse_log_is_refused(at):
    time = DENSE[::15]
    with pytest.raises(hemsim.InputError, match="leaps by 1030 s"):
        read("time [s],power [kW]", time + 1000 * (at < time), sortie()[::15])


def test_a_comment_that_speaks_of_one_engine_is_a_warning():
    _, notes = read("# Power per engine, twin\ntime [s],power [kW]", [0, 60], [5, 5])
    assert "says 'per engine'" in cautions(notes)
