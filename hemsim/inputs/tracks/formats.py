"""Opens a track file, tells its format, and reads the two small ones: IGC and readsb.

Only the content tells the format, since a stored copy is always named .csv. A gzip or KMZ archive
is unpacked first. GPX and KML go to `gpx_kml`, and whatever is not recognised goes to `csv_log`.

IGC is the text format of gliders' flight recorders: a B record holds each fix, and the I record
says where it holds airspeeds. A readsb trace is one aircraft's day of ADS-B messages in JSON, as
tar1090 and several tracking sites serve it.
"""

from __future__ import annotations

import gzip
import io
import itertools
import json
import math
import re
import zipfile
import zlib
from typing import Any

import numpy as np

from hemsim.errors import quoted
from hemsim.inputs.documents.sources import Source
from hemsim.inputs.tracks.csv_log import read_csv_log
from hemsim.inputs.tracks.gpx_kml import parse_xml, read_gpx, read_kml
from hemsim.inputs.tracks.log import (
    GPS_HEIGHT,
    KNOWN_FORMATS,
    MOST_PARTS,
    Choices,
    Log,
    Point,
    TrackError,
    as_log,
    best_altitude,
)
from hemsim.inputs.values.units import DAY
from hemsim.model.battery import ZERO_CELSIUS
from hemsim.wording import FOOT, KNOT

# For what is parsed whole, and for what comes out of an archive. CSV has its own, larger limit.
SIZE_LIMIT = 64 * 2**20
_XML = re.compile(r"\s*<([?!]|[\w:]+(\s|/>|>\s*<))")
_JSON = re.compile(r"""\s*(\{\s*["'}/]|\[\s*[\[{\]])""")
_WRAPPED = re.compile(r'<(gpx|kml)[\s>]|"trace"\s*:\s*\[')
_NMEA = re.compile(r"^\$G[A-Z]{4},", re.M)
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19]")
_IGC_MARK = re.compile(r"^ *(H[FO]DTE|B\d{13}[NS]\d{8}[EW][AV])", re.M)
# Time, then degrees and thousandths of a minute, validity, and pressure and GNSS altitudes in m.
_FIX = re.compile(
    r"B([01]\d|2[0-3])([0-5]\d)([0-6]\d)(\d\d)(\d{5})([NS])(\d{3})(\d{5})([EW])([AV])"
    r"(.{5})(.{0,5})",
    re.A,
)
_AIRSPEEDS = {"TAS": "tas", "IAS": "cas"}
_NEW_LEG, _GEOMETRIC = 2, 8  # bits of an entry's flags
_ENTRY_LENGTH = 14


def read_log(source: Source, choices: Choices, notes: list[str]) -> Log:
    source = _unpacked(source)
    with source.open() as stream:
        head = stream.read(100_000).lstrip("\ufeff")
    if len(_CONTROL.findall(head)) > len(head) / 50:
        raise TrackError(f"this file is binary; expected {KNOWN_FORMATS}")
    if _NMEA.search(head):
        raise TrackError(f"this file holds NMEA sentences; expected {KNOWN_FORMATS}")
    with np.errstate(over="ignore", invalid="ignore"):  # a corrupt value is dealt with later
        if _XML.match(head) or _JSON.match(head) or _IGC_MARK.search(head):
            log = _read_whole(source, choices, notes)
        elif inner := _WRAPPED.search(head):
            problem = f"remove the text that stands before this {(inner[1] or 'json').upper()}"
            raise TrackError(problem, 1)
        else:
            log = read_csv_log(source, choices, notes)
    used = {name: column for name, column in log.values.items() if name not in choices.ignored}
    return log._replace(values=used)


def _read_whole(source: Source, choices: Choices, notes: list[str]) -> Log:
    if len(source.data) > SIZE_LIMIT:
        raise TrackError(f"it is larger than the limit of {SIZE_LIMIT // 2**20} MB for its format")
    if choices.named:
        key = f"flight.columns.{next(iter(choices.named))}"
        raise TrackError(f"this is not a CSV file, so it has no column for {key}; remove that key")
    with source.open() as stream:
        text = stream.read().lstrip("\ufeff").rstrip("\0\x1a \t\n")
    if _JSON.match(text):
        return _read_readsb(text, choices.aircraft_id, notes)
    if not _XML.match(text):
        return _read_igc(text, choices.aircraft_id, notes)
    root = parse_xml(text)
    if root.name not in ("gpx", "kml", "Document", "Folder", "Placemark"):
        problem = f"this is XML with the root {quoted(root.name)}; expected {KNOWN_FORMATS}"
        raise TrackError(problem, root.line)
    return (read_gpx if root.name == "gpx" else read_kml)(root, choices.aircraft_id, notes)


def _unpacked(source: Source) -> Source:
    """readsb stores its traces gzipped, and a KMZ is a KML in a zip archive."""
    data, stream = source.data, io.BytesIO(source.data)
    try:
        if data.startswith(b"\x1f\x8b"):
            with gzip.open(stream) as packed:
                data = packed.read(SIZE_LIMIT + 1)
        elif data.startswith(b"PK\x03\x04") and zipfile.is_zipfile(stream):
            with zipfile.ZipFile(stream) as archive:
                inside = [
                    each
                    for each in archive.infolist()
                    if each.filename.lower().endswith(".kml")
                    # Python unpacks other methods with no bound on the size.
                    and each.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
                ]
                if inside:
                    with archive.open(inside[0]) as member:
                        data = member.read(SIZE_LIMIT + 1)
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile):
        raise TrackError("this compressed file is damaged, cut short or locked") from None
    if data is not source.data and len(data) > SIZE_LIMIT:
        raise TrackError(f"it unpacks to more than the limit of {SIZE_LIMIT // 2**20} MB")
    return source._replace(data=data)


def _read_igc(text: str, aircraft_id: str | None, notes: list[str]) -> Log:
    lines = [line.strip() for line in text.split("\n")]
    fixes, satellite = [], []
    extensions: dict[str, slice] = {}
    registration, cut_off = "", False
    for number, line in enumerate(lines, 1):
        if line[2:5] == "GID" and line[0] == "H":
            registration = line.partition(":")[2].strip()
        elif re.match(r"I\d\d", line):
            fields = re.findall(r"(\d\d)(\d\d)(\w{3})", line[3:], re.A)
            extensions = {
                _AIRSPEEDS[code]: slice(int(first) - 1, int(last))
                for first, last, code in fields
                if code in _AIRSPEEDS
            }
        elif (fix := _FIX.match(line)) and (len(fix[12]) == 5 or number < len(lines)):
            time = 3600 * int(fix[1]) + 60 * int(fix[2]) + int(fix[3])
            valid = 1.0 if fix[10] == "A" else math.nan
            north, east = _degrees(*fix.group(4, 5, 6)), _degrees(*fix.group(7, 8, 9))
            speeds = {name: _airspeed(line, field) for name, field in extensions.items()}
            place = north * valid, east * valid, _metres(fix[11])
            fixes.append(Point(number, time, *place, **speeds))
            satellite.append(_metres(fix[12]) * valid)
        elif line.startswith("B"):
            if number < len(lines):
                example = "B1000005130000N00100000WA0030000320"
                raise TrackError(f"expected a fix such as {example}, not {quoted(line)}", number)
            cut_off = True
    if not fixes:
        raise TrackError("this IGC file has no fixes (B records)")
    log = as_log("as IGC", [(registration, fixes)], aircraft_id)
    log = log._replace(time=np.unwrap(log.time, period=DAY), cut_off=cut_off)
    altitudes = {"the pressure altitude": log.values["altitude"], "GNSS": np.array(satellite)}
    # A recorder with no barometer writes 0.
    if not log.values["altitude"].any() or best_altitude(log.time, altitudes, notes):
        log.values["altitude"] = np.array(satellite)
        notes.append(GPS_HEIGHT)
    return log


def _metres(field: str) -> float:
    """NaN for a field that a recorder left blank, or filled with dashes."""
    return float(field) if re.fullmatch(r" *-?\d+", field, re.A) and len(field) == 5 else math.nan


def _degrees(whole: str, thousandths: str, side: str) -> float:
    return (int(whole) + int(thousandths) / 60_000) * (-1 if side in "SW" else 1)


def _airspeed(line: str, field: slice) -> float:
    """Three digits of km/h. Any more are decimals."""
    digits = line[field]
    if len(digits) < 3 or not (digits.isascii() and digits.isdigit()):
        return math.nan
    return float(f"{digits[:3]}.{digits[3:]}") / 3.6


def _read_readsb(text: str, aircraft_id: str | None, notes: list[str]) -> Log:
    document = _parse(text)
    trace = document.get("trace") if isinstance(document, dict) else None
    if not isinstance(trace, list):
        raise TrackError(f'this JSON has no "trace" list; expected {KNOWN_FORMATS}')
    found, flags = [], []
    for entry, line in zip(trace, _lines(text, len(trace)), strict=True):
        if not isinstance(entry, list) or len(entry) < 4:
            expected = "[seconds, latitude, longitude, altitude, ...]"
            raise TrackError(f"expected {expected} for each entry of the trace", line)
        entry += [None] * (_ENTRY_LENGTH - len(entry))
        found.append(_point(entry, line))
        flags.append(int(_number(entry[6] or 0.0, "the flags", line)) & (_NEW_LEG | _GEOMETRIC))

    name = str(document.get("icao", ""))
    log = as_log("as a readsb trace", [(name, found)], aircraft_id)
    bits, altitude = np.array(flags, int), log.values["altitude"]
    geometric = bits & _GEOMETRIC > 0
    if geometric.sum() > np.isfinite(altitude).sum() / 2:
        notes.append(GPS_HEIGHT)
        geometric = ~geometric
    altitude[geometric] = np.nan  # the two kinds differ, so a mixture would jump
    return log._replace(
        on_ground=np.array([entry[3] == "ground" for entry in trace], bool),
        breaks=tuple(log.time[bits & _NEW_LEG > 0].tolist()),
    )


def _parse(text: str) -> Any:
    if text.count("[") + text.count("{") > MOST_PARTS:
        raise TrackError(f"this JSON is beyond the limit of {MOST_PARTS} lists and objects")
    try:
        return json.loads(text, parse_int=float, parse_constant=lambda _: None)
    except json.JSONDecodeError as error:
        reason = "it is cut short" if error.pos >= len(text) else error.msg.lower()
        raise TrackError(f"this JSON is broken: {reason}", error.lineno) from None
    except RecursionError:
        raise TrackError("this JSON is nested too deeply to be a trace") from None


def _lines(text: str, count: int) -> list[int]:
    """The line of each entry. They are the only lists in a trace that start with a number."""
    starts = [0, *(found.start() for found in re.finditer(r"\[\s*[-\d]", text))]
    if len(starts) != count + 1:
        return [0] * count
    steps = (text.count("\n", *span) for span in itertools.pairwise(starts))
    return [1 + passed for passed in itertools.accumulate(steps)]


def _point(entry: list[Any], line: int) -> Point:
    details = entry[8] if isinstance(entry[8], dict) else {}
    indicated = details.get("ias") if entry[12] is None else entry[12]
    return Point(
        line,
        _number(entry[0], "the seconds", line),
        _number(entry[1], "the latitude", line),
        _number(entry[2], "the longitude", line),
        _number(None if entry[3] == "ground" else entry[3], "the altitude", line) * FOOT,
        _number(entry[4], "the ground speed", line) * KNOT,
        _number(details.get("tas"), "tas", line) * KNOT,
        _number(indicated, "ias", line) * KNOT,
        _number(details.get("oat"), "oat", line) + ZERO_CELSIUS,
    )


def _number(value: object, what: str, line: int) -> float:
    if value is None:
        return math.nan
    if not isinstance(value, float) or math.isinf(value):
        shown = "a list or an object" if isinstance(value, list | dict) else quoted(value)
        raise TrackError(f"expected a number for {what}, not {shown}", line)
    return value
