"""Reads the two XML formats, GPX and KML.

A GPX 1.0 or 1.1 file gives the points of its tracks. A KML file gives a gx:Track, as from
FlightAware, or Placemarks with times, as from Flightradar24. Both have heights in metres.

The XML is parsed into a small tree that keeps line numbers for messages. No entity is ever
expanded, and nothing is fetched.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import NamedTuple
from xml.parsers import expat

from hemsim.errors import Caution, quoted
from hemsim.inputs.tables.clock import iso_seconds
from hemsim.inputs.tracks.log import (
    GPS_HEIGHT,
    KNOWN_FORMATS,
    MOST_PARTS,
    Log,
    Point,
    TrackError,
    as_log,
)
from hemsim.wording import KNOT

_DEEPEST = 100
_WEB_PAGE = re.compile(r"(?i)<(!doctype +)?html")
# In the HTML that Flightradar24 puts in each point's description.
_SPEED = re.compile(r"\bSpeed:(?:\s|<[^<>]{1,40}>){0,12}(\d{1,4}(?:\.\d{1,9})?) ?kts?\b")


class Element(NamedTuple):
    name: str  # without its prefix, since files often leave a namespace undeclared
    line: int
    attributes: dict[str, str]
    children: list[Element]
    pieces: list[str]

    @property
    def text(self) -> str:
        return "".join(self.pieces).strip()

    def named(self, name: str) -> list[Element]:
        return [child for child in self.children if child.name == name]

    def text_of(self, name: str) -> str:
        """The text of the first child of this name, or none."""
        return next((child.text for child in self.children if child.name == name), "")

    def find(self, name: str) -> Iterator[Element]:
        """Elements of this name at any depth, but not inside one another."""
        if self.name == name:
            yield self
        else:
            for child in self.children:
                yield from child.find(name)


def parse_xml(text: str) -> Element:
    body = text.lstrip()
    if _WEB_PAGE.match(body):
        raise TrackError(f"this is a web page; expected {KNOWN_FORMATS}")
    skipped, count = text.count("\n", 0, len(text) - len(body)), 0
    parser = expat.ParserCreate()
    stack = [Element("", 0, {}, [], [])]

    def line() -> int:
        return parser.CurrentLineNumber + skipped

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal count
        count += 1
        if len(stack) > _DEEPEST or count > MOST_PARTS:
            limits = f"{MOST_PARTS} elements, nested {_DEEPEST} deep"
            raise TrackError(f"this XML is beyond the limit of {limits}", line())
        element = Element(name.rpartition(":")[2], line(), attributes, [], [])
        stack[-1].children.append(element)
        stack.append(element)

    def doctype(name: str, system: str | None, public: str | None, has_subset: bool) -> None:
        # Entities can be declared nowhere else.
        if system or public or has_subset:
            raise TrackError("a DOCTYPE is never read, and a track needs none; remove it", line())

    parser.buffer_text = True
    parser.StartDoctypeDeclHandler = doctype
    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: stack.pop()
    parser.CharacterDataHandler = lambda piece: stack[-1].pieces.append(piece)
    try:
        parser.Parse(body, True)
    except expat.ExpatError as error:
        reason = expat.ErrorString(error.code)
        if reason.startswith(("no element", "unclosed")):
            reason = "it is cut short"
        raise TrackError(f"this XML is broken: {reason}", error.lineno + skipped) from None
    return stack[0].children[0]


def read_gpx(root: Element, aircraft_id: str | None, notes: list[str]) -> Log:
    tracks = [
        (track.text_of("name"), [_gpx_point(each) for each in track.find("trkpt")])
        for track in root.find("trk")
    ]
    if not any(each for _, each in tracks):
        problem = "this GPX file has no track points (trkpt); a route or waypoints cannot be flown"
        raise TrackError(problem, root.line)
    notes.append(GPS_HEIGHT)
    return as_log("as GPX", tracks, aircraft_id)


def _gpx_point(element: Element) -> Point:
    line = element.line
    return Point(
        line,
        _moment(element.text_of("time"), line),
        _number(element.attributes.get("lat", ""), "lat", line),
        _number(element.attributes.get("lon", ""), "lon", line),
        _number(element.text_of("ele"), "ele", line),
        # Version 1.0 has this, in m/s. A speed among the extensions has no agreed unit.
        _number(element.text_of("speed"), "speed", line),
    )


def read_kml(root: Element, aircraft_id: str | None, notes: list[str]) -> Log:
    placemarks = list(root.find("Placemark"))
    tracks = [(mark.text_of("name"), each) for mark in placemarks for each in mark.find("Track")]
    # A flight is often drawn twice: in the air, and as a shadow on the ground.
    aloft = [each for each in tracks if each[1].text_of("altitudeMode") != "clampToGround"]
    tracks = aloft or tracks
    if tracks:
        shapes = [track for _, track in tracks]
        log = as_log("as KML", [(name, _track(each)) for name, each in tracks], aircraft_id)
    else:
        timed = [
            (mark, when, shape)
            for mark in placemarks
            for stamp in mark.named("TimeStamp") + mark.named("TimeSpan")
            if (when := stamp.text_of("when") or stamp.text_of("begin"))
            for shape in mark.named("Point")
        ]
        shapes = [shape for _, _, shape in timed]
        log = as_log("as KML", [("", [_placemark(*each) for each in timed])], aircraft_id)
    if not len(log.time):
        problem = "this KML file has no times; expected a gx:Track, or Points with a TimeStamp"
        raise TrackError(problem, root.line)
    if any(shape.text_of("altitudeMode").startswith("relative") for shape in shapes):
        notes.append(Caution("its heights are above the ground, and are flown as above sea level."))
    from_tracker = not all(map(math.isnan, log.values["groundspeed"]))
    if not from_tracker:
        notes.append(GPS_HEIGHT)
    return log._replace(zero_is_ground=from_tracker)


def _track(track: Element) -> list[Point]:
    times, places = track.named("when"), track.named("coord")
    if len(times) != len(places):
        problem = f"this Track has {len(times)} times and {len(places)} coordinates"
        raise TrackError(f"{problem}; expected as many", track.line)
    return [
        _kml_point(place.line, _moment(when.text, when.line), place.text)
        for when, place in zip(times, places, strict=True)
    ]


def _placemark(mark: Element, when: str, shape: Element) -> Point:
    point = _kml_point(mark.line, _moment(when, mark.line), shape.text_of("coordinates"))
    speed = _SPEED.search(mark.text_of("description"))
    return point._replace(groundspeed=float(speed[1]) * KNOT) if speed else point


def _kml_point(line: int, time: float, text: str) -> Point:
    parts = text.replace(",", " ").split()
    if len(parts) not in (0, 2, 3):
        raise TrackError(f"expected a longitude, latitude and altitude, not {quoted(text)}", line)
    east, north, height = (_number(part, "a coordinate", line) for part in [*parts, "", "", ""][:3])
    return Point(line, time, north, east, height)


def _number(text: str, what: str, line: int) -> float:
    """NaN for no text."""
    try:
        value = float(text.strip() or "nan")
    except ValueError:
        value = math.inf
    if math.isinf(value):
        raise TrackError(f"expected a number for {what}, not {quoted(text.strip())}", line)
    return value


def _moment(text: str, line: int) -> float:
    """Unix time, or NaN for no text."""
    try:
        return iso_seconds(text.strip()) if text.strip() else math.nan
    except ValueError:
        problem = f"expected a time such as 2024-05-31T14:00:00Z, not {quoted(text.strip())}"
        raise TrackError(problem, line) from None
