"""One flight, written as each format's own writers would."""

import gzip
import io
import json
import random
import re
import zipfile
from datetime import UTC, datetime

import numpy as np
import pytest

import hemsim
from hemsim.errors import Caution
from hemsim.inputs.documents.sources import Source
from hemsim.inputs.tracks import formats, read_track
from hemsim.inputs.tracks.log import Choices
from hemsim.model.atmosphere import Atmosphere
from tests.support import ROOT, recorded_flight

FOOT, KNOT = 0.3048, 1852 / 3600
START = datetime(2024, 2, 1, 23, 30, tzinfo=UTC).timestamp()  # the flight crosses midnight
DEGREE = 111195.08  # m of a great circle
WARMTH = 12  # K above standard


def rows(spacing=5.0):
    """Seconds, ft, kt, latitude, longitude and °C, due east at 60° N over the date line."""
    time, feet, knots = recorded_flight(spacing)
    metres = np.concatenate(([0], np.cumsum(spacing * KNOT * (knots[1:] + knots[:-1]) / 2)))
    east = (177 + metres / (DEGREE / 2) + 180) % 360 - 180
    air = 15 + WARMTH - 0.0065 * feet * FOOT
    columns = time, feet, knots, np.full(len(time), 60.0), east.round(6), air.round(1)
    return list(zip(*(each.tolist() for each in columns), strict=True))


def stamp(time, spelling="%Y-%m-%dT%H:%M:%SZ"):
    return datetime.fromtimestamp(START + time, UTC).strftime(spelling)


def g1000(flight):
    # The altimeter is set to 30.42 inHg, and so reads 459 ft high. The pilot changes the time zone.
    body = [
        f"{stamp(t + 3600 * zone, '%Y-%m-%d, %H:%M:%S')},  {zone:+03}:00,      , {n}, {e}, "
        f"{h + 459}, 30.42, {h + 700}, {c}, {v * 0.8:.2f}, {v}, {h + 800}, {v:.0f}, 3D"
        for t, h, v, n, e, c in flight
        for zone in [0 if t < 2500 else -1]
    ]
    return [
        '#airframe_info, log_version="1.00", airframe_name="Example", mode=NORMAL,',
        "#yyy-mm-dd, hh:mm:ss,   hh:mm,  ident, degrees, degrees, ft Baro, inch, ft msl, deg C,"
        "     kt,     kt, ft wgs,  kt, enum",
        "  Lcl Date, Lcl Time, UTCOfst, AtvWpt, Latitude, Longitude, AltB, BaroA, AltMSL,  OAT,"
        "    IAS, GndSpd, AltGPS, TAS, GPSfix",
        "    ,    ,    ,    ,    ,    , 459, 30.42,   , 27.0, 0.00,  ,  , 0, NoSoln",
        *body,
        "2024-02-01, 23:4",
    ]


def g3x(flight):
    return [
        '#airframe_info,log_version="1.00",product="GDU 460"',
        "Date (yyyy-mm-dd),Time (hh:mm:ss),UTC Time (hh:mm:ss),UTC Offset (hh:mm),Latitude (deg),"
        "Longitude (deg),GPS Altitude (ft),GPS Time of Week (sec),GPS Ground Speed (kt),"
        "Pressure Altitude (ft),Baro Altitude (ft),Indicated Airspeed (kt),True Airspeed (kt),"
        "Outside Air Temp (deg F),CAS Alert",
        "Lcl Date,Lcl Time,UTC Time,UTCOfst,Latitude,Longitude,AltGPS,,GndSpd,AltP,AltInd,IAS,TAS,"
        "OAT,",
        *(
            f"{stamp(t, '%Y-%m-%d,%H:%M:%S,%H:%M:%S')},+00:00,{n:+},{e:+},{h + 700},{t},{v},{h},"
            f"{h + 459},{v * 0.8:.1f},{v},{c * 1.8 + 32:.1f},"
            for t, h, v, n, e, c in flight
        ),
    ]


def dynon(flight):
    # An earlier session, on the ground, comes first.
    return [
        "Session Time,GPS Fix Quality,GPS Date & Time,Latitude (deg),Longitude (deg),"
        "GPS Altitude (feet),Ground Speed (knots),System Time,Indicated Airspeed (knots),"
        "Pressure Altitude (ft),OAT (deg C),True Airspeed (knots),Density Altitude (ft),",
        *(f"{t},0,UNKNOWN_DATE_TIME,,,,,10:00:00,0,0,20,0,900," for t in range(900, 1000, 10)),
        *(
            f"{t + 0.25},2,{stamp(t, '%Y-%m-%d %H:%M:%S')},{n:+},{e:+},{h + 700},{v},"
            f"{stamp(t, '%H:%M:%S')},{v * 0.8:.1f},{h},{c},{v},{h + 1400},"
            for t, h, v, n, e, c in flight
        ),
    ]


def granular(flight):
    return [
        "time,hex,callsign,latitude,longitude,no_position,altitude,squawk,speed,track,vspeed"
    ] + [
        f"{stamp(t, '%Y-%m-%d %H:%M:%S')}Z.250,0x4ca123,"
        + (f"EIN1,{n},{e},P" if t % 35 else ",0,0,N")
        + f",{h:.0f},2101,{v:.0f},90,0"
        for t, h, v, n, e, _ in flight
    ]


def gpx(flight):
    return [
        '<?xml version="1.0" encoding="UTF-8"?>',
        '<gpx version="1.1" creator="é" xmlns="http://www.topografix.com/GPX/1/1">',
        '<metadata><time>2030-01-01T00:00:00Z</time></metadata><wpt lat="1" lon="2"/>',
        "<trk><name>A &amp; B</name><trkseg>",
        *(
            f'<trkpt lat="{n}" lon="{e}"><ele>{h * FOOT:.1f}</ele><time>{stamp(t)}</time>'
            f"<extensions><speed>{v}</speed></extensions></trkpt>"
            + "</trkseg><trkseg>"
            * (t == 1800)
            for t, h, v, n, e, _ in flight
        ),
        "</trkseg></trk></gpx>",
    ]


def kml_track(flight):
    return [
        '<kml xmlns="http://www.opengis.net/kml/2.2"><Document>',
        "<Placemark><name>Airport</name><Point><coordinates>177,60,0</coordinates></Point>",
        "</Placemark><Placemark><name>EIN1</name><gx:Track><altitudeMode>absolute</altitudeMode>",
        *(f"<when>{stamp(row[0])}</when>" for row in flight),
        *(f"<gx:coord>{e} {n} {h * FOOT:.0f}</gx:coord>" for _, h, _, n, e, _ in flight),
        "</gx:Track></Placemark></Document></kml>",
    ]


def kml_placemarks(flight):
    return [
        "<kml><Document><Folder><name>Route</name>",
        *(
            "<Placemark><description><![CDATA[<div><span><b>Speed:</b></span> "
            f"<span>{v:.0f} kt</span></div>]]></description><TimeStamp><when>"
            f"{stamp(t, '%Y-%m-%dT%H:%M:%S+00:00')}</when></TimeStamp><Point>"
            f"<coordinates>{e},{n},{h * FOOT:.2f}</coordinates></Point></Placemark>"
            for t, h, v, n, e, _ in flight
        ),
        "</Folder><Folder><name>Trail</name><Placemark><MultiGeometry><LineString>",
        "<coordinates>1,2,0 3,4,0</coordinates></LineString></MultiGeometry></Placemark>",
        "</Folder></Document></kml>",
    ]


def igc(flight, barometer=True):
    def angle(degrees, width, sides):
        whole, part = divmod(round(abs(degrees) * 60_000), 60_000)
        return f"{whole:0{width}}{part:05}{sides[degrees < 0]}"

    return ["AXXX001", "HFDTE010224", "HFGIDGLIDERID:D-1234", "I023638FXA3943TAS"] + [
        f"B{stamp(t, '%H%M%S')}{angle(n, 2, 'NS')}{angle(e, 3, 'EW')}A"
        f"{h * FOOT * barometer:05.0f}{h * FOOT + 90 * barometer:05.0f}010{v * 185.2:05.0f}"
        for t, h, v, n, e, _ in flight
    ]


def readsb(flight):
    def entry(t, h, v, n, e, c):
        details = None if t % 30 else {"tas": v, "oat": round(c), "nav_modes": ["vnav"]}
        return [t, n, e, h or "ground", v, 90.0, 0, 0, details, "adsb_icao", h + 700, 0, None, 0.0]

    entries = ",\n".join(json.dumps(entry(*row)) for row in flight)
    return [f'{{"icao":"4ca123","timestamp":{START},"trace":[', entries, "]}"]


def packed(write, kind):
    def call(flight):
        if kind == "gzip":
            return gzip.compress(encoded(write(flight)), mtime=0)
        stream = io.BytesIO()
        with zipfile.ZipFile(stream, "w") as archive:
            archive.writestr(zipfile.ZipInfo("doc.kml"), encoded(write(flight)), 8)
        return stream.getvalue()

    return call


WRITERS = {
    **{each.__name__: each for each in (g1000, g3x, dynon, granular, gpx, igc, readsb)},
    "kml track": kml_track,
    "kml placemarks": kml_placemarks,
    "igc with no barometer": lambda flight: igc(flight, barometer=False),
    "gzip": packed(readsb, "gzip"),
    "kmz": packed(kml_track, "zip"),
}


def encoded(content):
    if isinstance(content, list):
        content = "\n".join(content)
    return content.encode() if isinstance(content, str) else content


def read(content, air=None, aircraft_id=None, leg=None, **columns):
    choices = Choices(tuple(columns.items()), aircraft_id, leg)
    return read_track(Source("track", "", "", encoded(content)), choices, air or Atmosphere())


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_flight(name):
    flight, notes = read(WRITERS[name](rows()))
    cruise = np.array([1500.0, 2000.0, 2300.0])
    assert flight.duration == pytest.approx(3600, abs=25)
    assert flight.altitude(cruise) == pytest.approx(20000 * FOOT, abs=1)
    assert flight.airspeed(cruise) == pytest.approx(260 * KNOT, rel=1e-3)
    assert flight.groundspeed(cruise) == pytest.approx(260 * KNOT, rel=1e-3)
    assert not [note for note in notes if isinstance(note, Caution)]
    if name in ("g1000", "g3x", "dynon", "readsb", "gzip"):
        assert flight.isa_offset(cruise) == pytest.approx(WARMTH, abs=0.5)
        assert "replaces atmosphere.isa_offset" in " ".join(notes)
    else:
        assert flight.isa_offset is None


@pytest.mark.parametrize("write", [gpx, kml_track, igc, readsb])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_an_editor_may_save_it_again(write, encoding):
    lines = write(rows(60.0))
    again = "\r\n".join(["", *lines, ""]).encode(encoding)
    assert np.array_equal(read(again)[0].airspeed.values, read(lines)[0].airspeed.values)


def level(header, cells):
    return [f"time_s,alt_ft,{header}", *(f"{t},10000,{cells}" for t in range(0, 601, 10))]


@pytest.mark.parametrize(
    ("lines", "offset", "expected"),
    [
        # 250 kt calibrated at 10 000 ft is Mach 0.4523, and sound does 38.967 sqrt(T) kt.
        (level("IAS (kt)", "250"), 0, 268.34),
        (level("KCAS", "250"), 20, 288.34),
        (level("ias_kt,OAT (°C)", "250,5"), 20, 278.15),
        (level("ias_kt,oat_f,gs_kt", "250,41,100"), 0, 278.15),
        (level("ias_kt,Static air temperature [K]", "250,278.15"), 0, 278.15),
    ],
)
def test_an_indicated_airspeed_is_made_true(lines, offset, expected):
    flight, _ = read(lines, Atmosphere(isa_offset=offset))
    assert flight.airspeed.values / KNOT == pytest.approx(0.4523 * 38.967 * expected**0.5, rel=2e-4)


def test_the_recorded_temperature_is_flown_in_unless_it_is_ignored(here):
    (here / "track.csv").write_bytes(encoded(level("tas_kt,oat_degC", "140,5")))
    mission = ROOT / "tests/data/tracks/mission.yaml"
    changes = {"flight.track": "track.csv", "atmosphere.isa_offset": "-10 K"}
    assert hemsim.load_mission(mission, changes).steps.temperature == pytest.approx(278.15)
    changes["flight.columns.temperature"] = "ignore"
    assert hemsim.load_mission(mission, changes).steps.temperature == pytest.approx(258.338)


@pytest.mark.parametrize(
    ("header", "cell", "said"),
    [
        ("oat", "5", "it has no unit"),
        ("oat_c", "-99", "Check their unit"),
        ("oat_c", "FAIL", "expected a number"),
    ],
)
def test_a_temperature_that_cannot_be_used_is_mentioned(header, cell, said):
    flight, notes = read(level(f"tas_kt,{header}", f"140,{cell}"))
    assert flight.isa_offset is None and said in " ".join(notes)


def test_speed_from_positions_survives_circles_jitter_repeats_and_wild_fixes():
    time, dice = np.arange(900.0), np.random.default_rng(2)
    turn = np.radians(3 * time)  # a rate-one turn at 50 m/s
    north, east = (
        (50 / np.radians(3) * part(turn) + dice.normal(0, 2, 900)) / DEGREE
        for part in (np.sin, np.cos)
    )
    north[[201, 402, 603]] += 0.5
    north[300:305], east[300:305] = north[299], east[299]
    north[500:503], east[500:503] = -1, 0  # written as 0, 0
    lines = [f"{t},900,{n + 1},{e}" for t, n, e in zip(time, north, east, strict=True)]
    flight, _ = read(["time_s,alt_m,lat,lon", *lines])
    assert flight.airspeed.values == pytest.approx(50, rel=0.02)


def test_fractions_of_a_second_count():
    lines = granular(rows(60.0)[10:40])
    lines[-1] = lines[-1].replace("Z.250", "Z.750")
    assert read(lines)[0].duration == 29 * 60 + 0.5


def test_a_column_of_dates_tells_days_apart():
    lines = g3x(rows(30.0))
    lines += g3x([(t + 86400, h / 2, *rest) for t, h, *rest in rows(30.0)])[3:]
    assert read(lines, leg=2)[0].altitude.values.max() == pytest.approx(10000 * FOOT)


def test_a_local_date_beside_a_utc_time_does_no_harm():
    lines = [f"{stamp(t - 900, '%F')},{stamp(t, '%T')},{h},{v}" for t, h, v, *_ in rows(30.0)]
    assert read(["date,utc,alt_ft,tas_kt", *lines])[0].duration == pytest.approx(3600, abs=60)


def test_a_trace_is_split_where_readsb_marks_a_new_leg():
    document = json.loads(encoded(readsb(rows()[100:700])))
    document["trace"] += [[t + 4000, *rest] for t, *rest in document["trace"][:300]]
    document["trace"][600][6] = 2
    assert [read(json.dumps(document), leg=leg)[0].duration for leg in (1, 2)] == [2995, 1495]


def test_tracks_at_the_same_time_are_different_aircraft():
    other = gpx([(t, h / 2, *rest) for t, h, *rest in rows(60.0)])
    lines = [*gpx(rows(60.0))[:-1], "</trkseg></trk><trk><name>Chase</name><trkseg>", *other[4:]]
    with pytest.raises(hemsim.InputError, match=r"same time \('A & B', 'Chase'\)"):
        read(lines)
    for name in ("chase", "2"):
        assert read(lines, aircraft_id=name)[0].altitude.values.max() == pytest.approx(3048)


def test_heights_above_the_ground_are_a_warning():
    text = "\n".join(kml_track(rows(60.0))).replace("absolute", "relativeToGround")
    assert any(isinstance(note, Caution) and "above the ground" in note for note in read(text)[1])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("<TrainingCenterDatabase>\n<a/></TrainingCenterDatabase>", "XML with the root 'Training"),
        ("<!DOCTYPE html><html><p>Sign in<br></html>", "a web page"),
        ('{"type": "FeatureCollection"}', 'no "trace" list'),
        ('// saved today\n{"trace": []}', "remove the text that stands before this JSON"),
        ("[[1, 2]]", 'no "trace" list'),
        ("$GPGGA,100000,5130.0,N,00100.0,W,1,08,0.9,300.0,M,,,,\n", "NMEA"),
        (bytes(range(1, 256)) * 9, "binary"),
        ("Dear all,\nthe flight went well.\n", "its format is unknown: expected CSV, GPX"),
        ('<gpx><rte><rtept lat="1" lon="2"/></rte></gpx>', "no track points"),
        ("<kml><Placemark><LineString/></Placemark></kml>", "has no times"),
        ("AXXX001\nHFDTE010224\n", "no fixes"),
        (gpx(rows(60.0))[:-1], ":74: this XML is broken: it is cut short"),
        (readsb(rows(60.0))[:-1], "this JSON is broken: it is cut short"),
        (re.sub("<time>.*?</time>", "", "\n".join(gpx(rows(60.0)))), "expected a time on"),
        (re.sub("<ele>.*?</ele>", "", "\n".join(gpx(rows(60.0)))), "expected an altitude on"),
        (
            "\n".join(readsb(rows(60.0))).replace("[120.0, 60.0", '[120.0, "x"'),
            ":4: expected a number for",
        ),
        ("\n".join(igc(rows(60.0))).replace("B2331", "B2x31"), ":6: expected a fix"),
        (kml_track(rows(60.0))[:4] + kml_track(rows(60.0))[5:], ":3: this Track has 69 times"),
        (WRITERS["gzip"](rows(60.0))[:-30], "damaged"),
        ('<!DOCTYPE gpx [<!ENTITY a "1">]><gpx>&a;</gpx>', "DOCTYPE is never read"),
        ('<!DOCTYPE gpx SYSTEM "beside.dtd"><gpx>&a;</gpx>', "DOCTYPE is never read"),
        ("<gpx><a>&a;</a></gpx>", "undefined entity"),
        ("<gpx>" + "<a>" * 5000, "nested 100 deep"),
        ('{"trace":' + "[" * 100_000, "nested too deeply"),
    ],
    ids=lambda each: each if isinstance(each, str) and len(each) < 45 else "",
)
def test_what_cannot_be_read_gets_its_true_cause(content, message):
    with pytest.raises(hemsim.InputError, match=message):
        read(content)


def test_columns_cannot_be_named_in_a_format_that_has_none():
    with pytest.raises(hemsim.InputError, match=r"no column for flight\.columns\.altitude"):
        read(gpx(rows(60.0)), altitude="ele [ft]")
    assert read(readsb(rows()), temperature="ignore")[0].isa_offset is None


@pytest.mark.parametrize("name", ["gpx", "kml track", "igc", "readsb", "gzip", "kmz"])
def test_the_size_limit_covers_what_is_parsed_whole(monkeypatch, name):
    monkeypatch.setattr(formats, "SIZE_LIMIT", 20_000)
    with pytest.raises(hemsim.InputError, match="than the limit"):
        read(WRITERS[name](rows()))


@pytest.mark.parametrize(("module", "write"), [("gpx_kml", gpx), ("formats", readsb)])
def test_so_does_the_limit_on_parts(monkeypatch, module, write):
    monkeypatch.setattr(f"hemsim.inputs.tracks.{module}.MOST_PARTS", 50)
    with pytest.raises(hemsim.InputError, match="limit of 50"):
        read(write(rows(60.0)))


ODD_VALUES = [
    b"",
    b"0",
    b"-1",
    b"1e308",
    b"1e-320",
    b"nan",
    b"null",
    b"9" * 30,
    b'"',
    b"[]",
    b"\xff",
]


def mutated(data, dice):
    for _ in range(dice.randint(1, 3)):
        start = dice.randrange(len(data) + 1)
        stop = start + dice.choice([1, 5, 200, len(data)])
        numbers = list(re.finditer(rb"\d[\d.]*", data))
        kind = dice.randrange(6)
        if kind < 2 and numbers:
            start, stop = dice.choice(numbers).span()
            data = data[:start] + dice.choice(ODD_VALUES) + data[stop:]
        elif kind == 2 and numbers:
            data = data.replace(dice.choice(numbers)[0], dice.choice(ODD_VALUES))
        elif kind == 3:
            lines = data.split(b"\n")
            data = b"\n".join(line for line in lines if dice.random() > 0.3)
        else:
            middle = dice.choice([b"", data[start:stop] * 2, dice.randbytes(1)])
            data = data[:start] + middle + data[stop:]
    return data


@pytest.mark.parametrize("name", [*WRITERS, "track-date-serial.csv", "track-high-airfield.csv"])
def test_a_mutated_file_gives_a_flight_or_a_message(name, count=30, seed=0):
    stored = ROOT / "tests/data/tracks" / name
    good = encoded(WRITERS[name](rows(200.0))) if name in WRITERS else stored.read_bytes()
    dice, refused = random.Random(f"{name}{seed}"), 0
    assert read(good)[0].duration > 3000
    for _ in range(count):
        try:
            flight, _ = read(mutated(good, dice))
        except hemsim.InputError as error:
            assert str(error).startswith("track") and "\n" not in str(error)
            refused += 1
        else:
            assert np.isfinite(flight.altitude.values).all() and (flight.airspeed.values > 0).all()
    assert refused
