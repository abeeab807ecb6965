"""Values outrank headings, and positions outrank guesses."""

import numpy as np
import pytest

import hemsim
from hemsim.model.series import running_median
from tests.recordings import cautions, kilometres, read, table
from tests.support import ROOT

ANSWERS = ROOT / "tests" / "data" / "faults" / "answers"
DEGREE = 111195.08  # m of a great circle
TIME = np.arange(0, 3001, 4.0)
HEIGHT = np.interp(TIME, [0, 600, 2400, 3000], [200, 2000, 2100, 200])
SPEED = np.interp(TIME, [0, 600, 2400, 3000], [45, 60, 60, 45])
KILOMETRES = 171.0  # the area under SPEED


def northwards(speed, time=TIME, jitter=0.0):
    metres = np.append(0, np.cumsum(np.diff(time) * (speed[1:] + speed[:-1]) / 2))
    noise = np.random.default_rng(0).normal(0, jitter, (2, len(time)))
    return 40 + (metres + noise[0]) / DEGREE, 7 + noise[1] / DEGREE


def track(speed_name, time=TIME, height=HEIGHT, speed=SPEED, rows=slice(None), clock=None):
    columns = [time if clock is None else clock, height, *northwards(speed, time, jitter=1.0)]
    header = "time_s,alt_m,lat,lon" + f",{speed_name} [m/s]" * bool(speed_name)
    return table(header, *(each[rows] for each in columns + [speed] * bool(speed_name)))


EACH_SPEED = pytest.mark.parametrize("name", ["gs", "tas", ""])


@EACH_SPEED
@pytest.mark.parametrize("at", [300, 1500, 2700])
@pytest.mark.parametrize("shift", [-86400, -3600, -200, -18, 45, 120, 3600, 1e9])
def test_a_clock_that_is_set_in_flight_is_joined_up(name, at, shift):
    flight, notes = read(track(name, clock=TIME + shift * (at < TIME)))
    assert flight.duration == 3000 and kilometres(flight) == pytest.approx(KILOMETRES, rel=3e-3)
    assert "clock" in cautions(notes) and f"at line {at // 4 + 3}," in cautions(notes)


@pytest.mark.parametrize(
    "rows",
    [
        np.r_[0:400, 300:751],  # two downloads that overlap
        np.r_[400:751, 0:400],
        np.r_[750:-1:-1],
        np.r_[0:100, 120:140, 100:120, 140:751],
    ],
)
def test_rows_that_are_only_out_of_order_are_sorted(rows):
    flight, notes = read(track("gs", rows=rows))
    assert flight.duration == 3000 and not cautions(notes)


@EACH_SPEED
@pytest.mark.parametrize("inside", [40.0, 60.0, 95.0])
def test_the_positions_give_the_distance_across_a_gap(name, inside):
    hidden = (TIME > 900) & (TIME < 2100)
    flight, _ = read(track(name, speed=np.where(hidden, inside, SPEED), rows=~hidden))
    assert kilometres(flight) == pytest.approx(KILOMETRES + 1.196 * (inside - 60), rel=3e-3)
    assert flight.airspeed(np.array([1500.0])) == pytest.approx(inside, rel=0.03)


def test_a_gap_that_was_spent_circling_is_flown_at_the_speeds_beside_it():
    hidden = (TIME > 900) & (TIME < 2100)
    flight, notes = read(track("gs", speed=np.where(hidden, 5, SPEED), rows=~hidden))
    assert kilometres(flight) == pytest.approx(KILOMETRES, rel=3e-3)
    assert "6.2 km apart" in cautions(notes)


@pytest.mark.parametrize("pause", [200, 1500, 9000])
@pytest.mark.parametrize("field", [200, 1200])
@EACH_SPEED
def test_a_pause_on_a_runway_parts_two_flights(name, pause, field):
    out = np.interp(TIME, [0, 600, 2400, 3000], [200, 2000, 2000, field])
    time, height = np.append(TIME, TIME + 3004), np.append(out, out[::-1])
    text = track(name, time, height, np.tile(SPEED, 2), clock=time + pause * (time > 3000))
    with pytest.raises(hemsim.InputError, match=r":753: a second flight .*flight\.leg"):
        read(text)
    assert read(text, leg=2)[0].duration == 3000


@pytest.mark.parametrize(
    ("lasting", "heights"),
    [
        (40, [2000, 2000, 2000, 2000]),
        (40, [2000, 1000, 1000, 2000]),
        (400, [1000, 1500, 1500, 2000]),  # standing in a wave
        (400, [2000, 600, 900, 2000]),  # a thermal, against the wind
    ],
)
def test_a_slow_stretch_aloft_is_no_landing(lasting, heights):
    height = np.interp(TIME, [0, 600, 1400, 1400 + lasting, 2400, 3000], [200, *heights, 200])
    speed = np.where((TIME > 1400) & (1400 + lasting > TIME), 2.0, 25.0)
    flight, _ = read(track("", height=height, speed=speed))
    assert flight.duration == 3000 and flight.airspeed.values.min() > 23


@pytest.mark.parametrize("field", [200, 1000])
def test_a_stop_at_an_airfield_is_one(field):
    height = np.interp(TIME, [0, 600, 1400, 1700, 2400, 3000], [200, 2000, field, field, 2000, 200])
    speed = np.interp(TIME, [1400, 1440, 1660, 1700], [30, 3, 3, 30])
    with pytest.raises(hemsim.InputError, match="a second flight"):
        read(track("", height=height, speed=speed))


@pytest.mark.parametrize(("above", "lasting"), [(25, 200), (15, 200), (6, 1200)])
@pytest.mark.parametrize("field", [0, 430])
def test_a_low_flight_is_flown(field, above, lasting):
    time = np.arange(0, lasting + 120.0)
    height = field + np.interp(time, [60, 70, lasting + 50, lasting + 60], [0, above, above, 0])
    speed = np.interp(time, [52, 60, lasting + 60, lasting + 68], [0, 18, 18, 0])
    flight, _ = read(track("tas", time, height, speed))
    assert flight.duration == pytest.approx(lasting, abs=15)


def test_taxiing_and_a_rejected_take_off_are_no_flight():
    time = np.arange(0, 900.0)
    speed = np.interp(time, [0, 30, 400, 430, 460, 870, 900], [0, 8, 8, 45, 8, 8, 0])
    with pytest.raises(hemsim.InputError, match="never leaves the ground"):
        read(track("gs", time, 300 + time / 100, speed))


def test_a_stuck_altitude_with_none_to_stand_in_is_refused():
    speed = np.interp(TIME, [100, 140, 2900, 2940], [3, 60, 60, 3])
    with pytest.raises(hemsim.InputError, match="stuck at 312 m"):
        read(track("gs", height=312 + 0 * TIME, speed=speed))


FAILURES = {
    "blank": np.full(len(TIME), np.nan),
    "zero": 0 * TIME,
    "stuck": 200 + 0 * TIME,
    "stuck, and flickering": 200 + TIME % 3,
    "blank at the end": np.where(TIME < 2700, HEIGHT, np.nan),
    "zero at the start": np.where(TIME > 900, HEIGHT, 0),
    "frozen in the climb": np.where(TIME < 300, HEIGHT, 1100),
}


@pytest.mark.parametrize("failure", FAILURES)
def test_a_failed_altitude_yields_to_a_good_one_in_either_order(failure):
    header = "time_s,pressure altitude [m],GPS altitude [ft],tas [m/s]"
    for first, second in ((FAILURES[failure], HEIGHT), (HEIGHT, FAILURES[failure])):
        flight, notes = read(table(header, TIME, first, second / 0.3048, SPEED))
        assert flight.duration == 3000
        assert flight.altitude(TIME[50::100]) == pytest.approx(HEIGHT[50::100], abs=40)
        assert ("took the altitude from 'GPS" in " ".join(notes)) == (second is HEIGHT)


def test_a_held_flight_level_is_not_stuck():
    level = np.minimum(HEIGHT * 6, 11000)
    header = "time_s,pressure altitude [m],GPS altitude [m],tas [m/s]"
    flight, _ = read(table(header, TIME, level, level + TIME / 10, 3 * SPEED))
    assert flight.altitude.values.max() == pytest.approx(11000)


def test_a_stuck_ground_speed_yields_to_the_positions():
    speed = np.interp(TIME, [0, 3000], [30, 70])
    text = table("time_s,alt_m,gs [m/s],lat,lon", TIME, HEIGHT, 45 + 0 * TIME, *northwards(speed))
    flight, notes = read(text)
    assert kilometres(flight) == pytest.approx(150, rel=2e-3) and "stuck" in " ".join(notes)


def test_a_shaft_speed_is_no_airspeed():
    rpm = 1900 + 0 * TIME
    with pytest.raises(hemsim.InputError, match=r"'Speed \(RPM\)' is not in a unit of ground"):
        read(table("time_s,alt_m,Speed (RPM)", TIME, HEIGHT, rpm))
    flight, _ = read(table("time_s,alt_m,Speed (RPM),velocity [m/s]", TIME, HEIGHT, rpm, SPEED))
    assert kilometres(flight) == pytest.approx(KILOMETRES, rel=2e-3)


def test_foreflight_writes_feet_and_knots():
    mission = hemsim.load_mission(
        ANSWERS / "trainer.yaml", {"flight.track": str(ANSWERS / "foreflight.csv")}
    )
    assert hemsim.simulate(mission).summary()["battery_energy_MJ"] == pytest.approx(42.33, abs=0.01)


@pytest.mark.parametrize(("name", "km"), [("five-rows", 0.802), ("three-positions", 40.03)])
def test_a_track_may_be_shorter_than_its_filters(name, km):
    changes = {"flight.track": str(ANSWERS / f"scipy-{name}.csv")}
    result = hemsim.simulate(hemsim.load_mission(ANSWERS / "mission.yaml", changes))
    assert result.summary()["distance_km"] == pytest.approx(km, rel=1e-3)


@pytest.mark.parametrize("count", [1, 2, 3, 5, 40, 10_050])
def test_the_running_median_is_that_of_the_mirrored_values(count):
    values, period = np.random.default_rng(count).normal(size=count), max(2 * count - 2, 1)
    places = (np.arange(count)[:, None] + np.arange(-6, 7)) % period
    expected = np.median(values[np.minimum(places, period - places)], axis=1)
    assert np.array_equal(running_median(values, 6), expected)


def test_with_no_positions_a_copy_is_dropped_and_a_restart_is_not():
    def rows(*columns):
        return table("time_s,alt_m,tas [m/s]", *columns)

    again = np.r_[0:400, 380:751]
    flight, notes = read(rows(TIME[again], HEIGHT[again], SPEED[again]))
    assert flight.duration == 3000 and not cautions(notes)
    speed = np.interp(TIME, [0, 40, 2960, 3000], [3, 50, 50, 3])
    twice = rows(np.tile(TIME, 2), np.append(HEIGHT, 100 + HEIGHT / 2), np.tile(speed, 2))
    with pytest.raises(hemsim.InputError, match="a second flight"):
        read(twice)


def test_level_flight_before_a_slow_stretch_is_no_ground_roll():
    height = np.interp(TIME, [300, 1500, 3000], [700, 1500, 400])
    speed = np.where((TIME > 200) & (TIME < 240), 1.0, 22.0)
    flight, notes = read(track("", height=height, speed=speed))
    assert flight.duration == 3000 and "too slow to fly" in " ".join(notes)


def test_a_vertical_climb_is_not_dropped_in_silence():
    height = np.interp(TIME, [0, 100, 3000], [200, 500, 600])
    _, notes = read(track("gs", height=height, speed=np.where(TIME < 100, 1.0, 22.0)))
    assert "slow rows at an end" in cautions(notes)


def turning(period, hidden):
    """A track at 60 m/s round a circle, without the rows that are hidden."""
    angle, radius = 2 * np.pi * TIME / period, 60 * period / (2 * np.pi) / DEGREE
    columns = TIME, HEIGHT, 60 + 0 * TIME, radius * np.sin(angle), 7 + radius * np.cos(angle)
    return table("time_s,alt_m,gs [m/s],lat,lon", *(each[~hidden] for each in columns))


@pytest.mark.parametrize("period", [400, 800, 1600])
def test_a_gap_in_a_turn_is_neither_a_short_cut_nor_a_leap_of_the_clock(period):
    flight, _ = read(turning(period, (TIME > 1000) & (TIME < 1400)))
    assert flight.duration == 3000 and kilometres(flight) == pytest.approx(180, rel=1e-3)


@pytest.mark.parametrize("name", ["gs", ""])
def test_positions_that_freeze_and_catch_up_are_no_stop(name):
    rows = np.where((TIME > 1000) & (TIME < 1400), 250, np.arange(len(TIME)))
    frozen = (each[rows] for each in northwards(SPEED))
    text = table(f"time_s,alt_m,lat,lon,{name or 'other'} [m/s]", TIME, HEIGHT, *frozen, SPEED)
    assert kilometres(read(text)[0]) == pytest.approx(KILOMETRES, rel=3e-3)


@pytest.mark.parametrize("wild", [0, 1.7e9 + 90_000])
def test_one_wild_time_does_not_stretch_the_flight(wild):
    flight, notes = read(track("gs", clock=np.where(TIME == 1000, wild, TIME + 1.7e9)))
    assert flight.duration == 3000 and "first at line 252" in " ".join(notes)


def test_a_brief_standstill_on_the_runway_is_no_drop_out_of_the_speed():
    height = np.interp(TIME, [0, 600, 1480, 1530, 2400, 3000], [200, 2000, 200, 200, 2000, 200])
    speed = np.where((TIME > 1480) & (TIME < 1530), 0.0, 50.0)
    with pytest.raises(hemsim.InputError, match="a second flight"):
        read(track("gs", height=height, speed=speed))
