"""What goes into the reader of a format, and what comes out of it.

`Choices` is what the mission file says of how to read its track. `Log` is one aircraft's rows in
SI units, in the file's order and with its faults. Formats that list one point after another build
it from `Point`s. Where a file has several altitudes, `best_altitude` picks one by its values.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from hemsim.errors import quoted, suggest
from hemsim.inputs.tables.columns import IGNORE, listed
from hemsim.model.arrays import Array, Mask, runs
from hemsim.model.series import by_time, coverage

# The kinds of speed, best first.
SPEEDS = {"tas": "true airspeed", "cas": "indicated airspeed", "groundspeed": "ground speed"}
KNOWN_FORMATS = "CSV, GPX, KML, IGC or a readsb trace"
MOST_PARTS = 1_000_000  # elements of XML, or lists and objects of JSON
GPS_HEIGHT = "took the recorded height above sea level as the pressure altitude."


class TrackError(Exception):
    """A fault in a track. `read_track` adds the name of the file."""

    def __init__(self, problem: str, line: float | None = None) -> None:
        super().__init__(problem)
        self.line = int(line) if line else None


class Log(NamedTuple):
    """SI units, with positions in degrees. NaN where a value is missing."""

    described: str  # completes "read 20 rows ..."
    line: Array
    time: Array
    # `altitude`, and any of `tas`, `cas`, `groundspeed`, `temperature`, `latitude`, `longitude`.
    values: dict[str, Array]
    on_ground: Mask | None = None
    zero_is_ground: bool = False  # an altitude of 0 is then no height at all
    fix_time: Array | None = None  # unchanged on a row that only repeats the one before
    breaks: tuple[float, ...] = ()  # times at which the file says that a new flight starts
    cut_off: bool = False


class Choices(NamedTuple):
    columns: tuple[tuple[str, str], ...] = ()  # each quantity that is given, and its heading
    aircraft_id: str | None = None
    leg: int | None = None

    @property
    def named(self) -> dict[str, str]:
        return {quantity: text for quantity, text in self.columns if quantity not in self.ignored}

    @property
    def ignored(self) -> set[str]:
        given = {quantity for quantity, text in self.columns if text.lower() == IGNORE}
        return given - {"time", "altitude"}


class Point(NamedTuple):
    line: int
    time: float
    latitude: float
    longitude: float
    altitude: float
    groundspeed: float = math.nan
    tas: float = math.nan
    cas: float = math.nan
    temperature: float = math.nan


def as_log(described: str, tracks: list[tuple[str, list[Point]]], wanted: str | None) -> Log:
    """Return the log of the `wanted` tracks. Tracks that follow one another are one aircraft's."""
    names = [name or str(number) for number, (name, _) in enumerate(tracks, 1)]
    if len(set(names)) < len(names) and not wanted:
        names = [str(number + 1) for number in range(len(names))]
    if wanted:
        chosen = [
            track
            for number, track in enumerate(tracks, 1)
            if wanted.lower() in (track[0].lower(), str(number))
        ]
        if not chosen:
            advice = suggest(wanted, [quoted(name)[1:-1] for name in names[:20]])
            raise TrackError(f"no track for flight.aircraft_id {quoted(wanted)}; {advice}")
        tracks = chosen
    times = ([each.time for each in points if not math.isnan(each.time)] for _, points in tracks)
    spans = sorted((min(each), max(each)) for each in times if each)
    if any(later[0] < earlier[1] - 60 for earlier, later in itertools.pairwise(spans)):
        shown = listed([quoted(name) for name in names], 5)
        raise TrackError(
            f"the file holds tracks that run at the same time ({shown}); "
            "choose one with flight.aircraft_id, by its name or its number"
        )
    rows = [point for _, points in tracks for point in points]
    line, time, *values = np.array(rows, float).reshape(-1, len(Point._fields)).T
    return Log(described, line, time, dict(zip(Point._fields[2:], values, strict=True)))


def best_altitude(time: Array, altitudes: dict[str, Array], notes: list[str]) -> int:
    """Which of these altitudes to fly: the first that works for as long as any. They are in m."""
    rows = by_time(time)
    time, columns = time[rows], [np.clip(each[rows], -1e7, 1e7) for each in altitudes.values()]
    working = [np.isfinite(each) & ~_is_stuck(time, each, columns) for each in columns]
    # A barometric altitude is often blank on the ground, which is no loss.
    highest = np.fmax.reduce(np.where(working, columns, np.nan))
    known = np.isfinite(highest)
    if not known.any():
        return 0
    aloft = highest > np.percentile(highest[known], 2) + 30
    shares = [coverage(time, each, aloft if aloft.any() else known) for each in working]
    best = next(index for index, share in enumerate(shares) if share >= max(shares) - 0.01)
    if best:
        names = list(altitudes)
        notes.append(
            f"took the altitude from {names[best]}, since {names[0]} is blank or stuck for "
            f"{1 - shares[0]:.0%} of the flight."
        )
    return best


def _is_stuck(time: Array, altitude: Array, others: list[Array]) -> Mask:
    """The rows where an altitude holds one value for a minute or more, and another denies it.

    A blocked sensor may still flicker, so one that keeps within 5 m throughout holds one value too.
    """
    stuck = np.zeros(len(time), bool)
    known = altitude[np.isfinite(altitude)]
    is_flat = not len(known) or np.ptp(known) < 5
    for start, last in runs((np.diff(altitude) == 0) | is_flat):
        if time[last] - time[start] < 60:
            continue
        for other in others:
            seen = other[start : last + 1]
            seen = seen[np.isfinite(seen) & (seen != 0)]  # a failed sensor often writes 0
            if other is altitude or len(seen) < 3:
                continue
            low, high = np.percentile(seen, [10, 90])
            # Along a pressure level, the weather moves a GNSS height by a few percent.
            noise = max(np.clip(np.nanmax(other) / 2 - np.nanmin(other) / 2, 10, 60), 0.05 * high)
            stuck[start : last + 1] |= high - low > noise or (altitude[start] == 0 and low > 300)
    return stuck
