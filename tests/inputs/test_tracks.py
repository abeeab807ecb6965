from datetime import UTC, datetime

import numpy as np
import pytest

import hemsim
from tests.support import ROOT, recorded_flight

FOOT, KNOT = 0.3048, 1852 / 3600
START = datetime(2024, 2, 1, 23, 30, tzinfo=UTC).timestamp()  # the flight crosses midnight
OPENSKY = (
    "time,icao24,lat,lon,velocity,heading,vertrate,callsign,onground,alert,spi,squawk,"
    "baroaltitude,geoaltitude,lastposupdate,lastcontact"
)


def stamp(time, spelling="%Y-%m-%dT%H:%M:%SZ"):
    return datetime.fromtimestamp(START + time, UTC).strftime(spelling)


def state_vector(t, h, v, aircraft="4ca123"):
    now, height = START + t, h * FOOT if h else ""
    flags = f"{h == 0},False,False"
    return f"{now:.0f},{aircraft},1,2,{v * KNOT},90,,EIN1  ,{flags},,{height},,{now},{now}"


LAYOUTS = {
    "units": ("time_s,altitude_ft,tas_kt", lambda t, h, v: f"{t},{h},{v}"),
    "brackets": (
        "Time (min), Altitude (m), TAS [km/h]",
        lambda t, h, v: f"{t / 60},{h * FOOT},{v * 1.852}",
    ),
    "download": (
        "Timestamp,UTC,Callsign,Position,Altitude,Speed,Direction",
        lambda t, h, v: f'{START + t:.0f},{stamp(t)},EIN1,"51.8,-8.4",{h:.0f},{v:.0f},90',
    ),
    "old download": (
        "Timestamp,Callsign,Position,Altitude,Speed,Direction",
        lambda t, h, v: f'{START + t:.0f},EIN1,"51.8,-8.4",{h:.0f},{v:.0f},90',
    ),
    "feed": ("snapshot_id,altitude,heading,speed", lambda t, h, v: f"{START + t:.0f},{h},90,{v}"),
    "flight table": (
        "timestamp,icao24,altitude,groundspeed",
        lambda t, h, v: f"{stamp(t)},4ca,{h},{v}",
    ),
    "state vectors": (OPENSKY, state_vector),
    "german": (
        "Time;Altitude [ft];TAS [kt]",
        lambda t, h, v: f"{stamp(t, '%d.%m.%Y %H:%M:%S')};" + f"{h};{v}".replace(".", ","),
    ),
    **{
        spelling: ("time,alt_ft,tas_kt", lambda t, h, v, s=spelling: f'"{stamp(t, s)}",{h},{v}')
        for spelling in (
            "%m/%d/%Y %I:%M:%S %p",
            "%d/%m/%y %H:%M:%S",
            "%b %d, %Y %H:%M:%S",
            "%H:%M:%S",
        )
    },
}


def lines(layout="units", flight=None):
    header, row = LAYOUTS[layout]
    return [header, *(row(*values) for values in zip(*(flight or recorded_flight()), strict=True))]


@pytest.fixture
def load(here):
    def call(rows, changes=None):
        (here / "track.csv").write_text("\n".join(rows))
        changes = {
            "flight.track": "track.csv",
            "powertrain.turbine.lapse_exponent": 0,
            **(changes or {}),
        }
        return hemsim.load_mission(ROOT / "tests" / "data" / "tracks" / "airliner.yaml", changes)

    return call


def burnt(mission):
    result = hemsim.simulate(mission)
    assert result.status == "ok"
    return result.fuel_kg


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_flight(load, layout):
    mission = load(lines(layout))
    assert mission.flight.duration == pytest.approx(3600, abs=15)
    assert mission.flight.altitude.values.max() == pytest.approx(20000 * FOOT, abs=1)
    assert burnt(mission) == pytest.approx(burnt(load(lines())), rel=1e-6)
    assert any("dropped the ground roll" in note for note in mission.notes)


def test_a_track_burns_what_its_waypoints_do(load):
    points = [("0 s", 0, 120), ("900 s", 20000, 260), ("2600 s", 20000, 260), ("3600 s", 0, 115)]
    waypoints = [{"time": t, "altitude": f"{h} ft", "tas": f"{v} kt"} for t, h, v in points]
    ideal = load(lines(), {"flight.waypoints": waypoints})
    assert burnt(load(lines())) == pytest.approx(burnt(ideal), rel=0.01)


def test_dirt_is_removed_and_reported(load):
    time, altitude, speed = recorded_flight()
    altitude[[200, 300, 301]], altitude[400:430] = 38000, 0
    speed[[150, 350]], speed[500:520] = 600, 0
    header, *rows = lines("feed", (time, altitude, speed))
    rows[250:250] = [rows[249], "", "# receiver restarted"]
    rows[100], rows[101] = rows[101], rows[100]
    mission = load(["# exported today", header.upper(), *rows, "17068"])
    assert burnt(mission) == pytest.approx(burnt(load(lines())), rel=1e-4)
    notes = " ".join(mission.notes)
    for said in (
        "cut-off last line",
        "1 repeated",
        "sorted",
        "3 altitude and 2 speed",
        "speed of 20 rows in the air that are too slow",
        "bridged 33 rows with no altitude",
        "ground speed",
    ):
        assert said in notes


def test_noise_does_not_make_the_step_matter(load):
    time, altitude, speed = recorded_flight(1.0)
    dice, aloft = np.random.default_rng(1), altitude > 0
    noisy = (
        time,
        altitude + aloft * dice.normal(0, 25, len(time)),
        speed + dice.normal(0, 4, len(time)),
    )
    fine, coarse = (
        burnt(load(lines(flight=noisy), {"simulation.step": s})) for s in ("10 s", "60 s")
    )
    assert fine == pytest.approx(coarse, rel=0.01)


def test_the_roll_goes_at_a_high_airport_with_a_dip_at_rotation(load):
    time, altitude, speed = recorded_flight(1.0)
    altitude = altitude + 5400 - 60 * ((time > 322) & (time < 329))
    flight = load(lines(flight=(time, altitude, speed))).flight
    assert flight.duration == pytest.approx(3600, abs=8)
    assert flight.airspeed.values.min() > 110 * KNOT


def test_a_track_that_starts_and_ends_in_the_air_is_kept_whole(load):
    cut = [column[10:60] for column in recorded_flight(60.0)]
    assert load(lines(flight=cut)).flight.duration == 49 * 60


def test_a_headwind_adds_to_the_ground_speed(load):
    still, windy = (load(lines("feed"), {"atmosphere.headwind": wind}) for wind in ("0", "10 m/s"))
    assert windy.steps.airspeed == pytest.approx(still.steps.airspeed + 10)


def test_several_aircraft_and_how_to_choose(load):
    others = [state_vector(t, 30000, 400, "abc999") for t in range(0, 900, 5)]
    rows = lines("state vectors") + others
    with pytest.raises(hemsim.InputError, match=r"2 aircraft.*flight.aircraft_id: '4ca123'"):
        load(rows)
    assert burnt(load(rows, {"flight.aircraft_id": "4CA123"})) == pytest.approx(
        burnt(load(lines()))
    )


def test_named_columns(load):
    rows = ["T,ALT_STD,SPD", *lines()[1:]]
    columns = {"time": "T [s]", "altitude": "alt_std [ft]", "tas": "SPD [kt]"}
    assert burnt(load(rows, {"flight.columns": columns})) == burnt(load(lines()))
    with pytest.raises(hemsim.InputError, match="did you mean 'ALT_STD'"):
        load(rows, {"flight.columns": {**columns, "altitude": "ALT_SDT [ft]"}})


def two_flights():
    time, altitude, speed = recorded_flight()
    return lines(flight=(np.append(time, time + 4200), np.tile(altitude, 2), np.tile(speed, 2)))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (
            ["time_s,altitude,tas_kt", *lines()[1:]],
            r":1: altitude: .*no known unit.*altitude \[ft\]",
        ),
        (["time,altitude_ft,tas_kt", *lines()[1:]], r":1: time: .*no known unit"),
        (["time_s,altitude_km,tas_kt", *lines()[1:]], "check the units"),
        (["a,b,c", "1,2,3"], ":1: no time column"),
        (lines()[:50], "never leaves the ground"),
        (two_flights(), ":9\\d\\d: a second flight starts here"),
        ([*lines()[:9], "40,high,12", *lines()[9:]], ":10: altitude_ft: expected a number"),
        ([*lines()[:9], '40,"0,12', *lines()[9:]], ":10: a quote here is never closed"),
        (
            [
                "time,alt_ft,tas_kt",
                *(f"{stamp(t, '%d/%m/%Y %H:%M')},9000,200" for t in range(0, 600, 5)),
            ],
            "lost their seconds",
        ),
    ],
)
def test_what_cannot_be_read_names_the_cause(load, rows, message):
    with pytest.raises(hemsim.InputError, match="track.csv.*" + message):
        load(rows)


def test_a_peak_of_power_inside_a_long_step_is_warned_of(load):
    time = np.arange(0, 1801, 5.0)
    altitude = np.interp(time, [600, 660], [9000, 14000])
    rows = lines(flight=(time, altitude, 250 + 0 * time))
    coarse, fine = (
        hemsim.simulate(load(rows, {"simulation.step": step})) for step in ("600 s", "10 s")
    )
    assert coarse.status == "ok" and "The track's shaft power peaks at" in coarse.warnings[0]
    assert fine.status == "infeasible" and "peaks at" not in " ".join(fine.warnings)
    assert not hemsim.simulate(load(lines(), {"simulation.step": "600 s"})).warnings
