"""The headings of a CSV track, and the units that its values can show.

A known layout, such as a Garmin's or Flightradar24's, is recognised by its headings and supplies
the units that they leave out. Other columns are found by their usual names, and `flight.columns`
overrides both. A unit that is neither written nor shown by the data is asked for, never guessed.
"""

from __future__ import annotations

import numpy as np

from hemsim.inputs.tables import clock
from hemsim.inputs.tables.columns import Layout, Quantity
from hemsim.inputs.values import units
from hemsim.model.arrays import Array
from hemsim.model.geodesy import ratio_to_positions, speed_from_positions, unit_vectors
from hemsim.model.series import by_time
from hemsim.wording import FOOT, KNOT

# Columns that tell aircraft apart, best first.
IDENTIFIERS = "icao24 flightid hex icao registration tail callsign"
# A bare `temperature` could be anything's, and a total temperature is not the air's.
_AIR = "oat|(outside|static|ambient|(outside|static|ambient)?air)temp(erature)?"
QUANTITIES = {
    "time": clock.TIME,
    "altitude": Quantity.called(
        units.ALTITUDE,
        "pressurealtitude baroaltitude altitude alt altbaro height h altitudemsl altmsl "
        "gpsaltitude geoaltitude ele gpsalt altgps gnssaltitude gnssalt mslaltitude heightmsl hmsl "
        "gpsheight",
    ),
    "tas": Quantity.called(units.SPEED, "tas trueairspeed trueairspd ktas airspeed"),
    "cas": Quantity.called(
        units.SPEED, "cas calibratedairspeed computedairspeed kcas ias indicatedairspeed kias"
    ),
    "groundspeed": Quantity.called(
        units.SPEED, "groundspeed gs grndspd gndspd gpsgroundspeed speed velocity"
    ),
    "latitude": Quantity.called(None, "latitude lat"),
    "longitude": Quantity.called(None, "longitude lon lng long"),
    # With no unit, `sat` is a count of satellites.
    "temperature": Quantity(
        units.ABSOLUTE_TEMPERATURE, f"^({_AIR}|sat)$", bare=f"^({_AIR})$", takes_first=True
    ),
    # These bear on how the others are read.
    "aircraft": Quantity.called(None, IDENTIFIERS),
    "fix_time": Quantity.called(None, "lastposupdate"),
    "on_ground": Quantity.called(None, "onground"),
    "zone": Quantity.called(None, "utcofst utcoffset"),
    "altimeter": Quantity.called(None, "baroa"),
    "position": Quantity.called(None, "position"),
    "climb": Quantity.called(None, "verticalrate"),
}


def _feed(time: str) -> dict[str, tuple[str, str]]:
    """Return the columns of a tracker's feed, which is in ft and kt."""
    return {"time": (time, ""), "altitude": ("altitude", "ft"), "groundspeed": ("speed", "kt")}


# The same headings come in m and m/s from OpenSky itself, and in ft and kt from libraries.
FLIGHT_TABLE = Layout(
    "an OpenSky flight table",
    "icao24 timestamp altitude groundspeed",
    {"time": ("timestamp", ""), "altitude": ("altitude", ""), "groundspeed": ("groundspeed", "")},
)
DYNON = Layout("a Dynon SkyView log", "sessiontime", {"time": ("sessiontime", "s")})
FOREFLIGHT = Layout(
    "a ForeFlight track log",
    "timestamp latitude longitude altitude course speed bank pitch",
    _feed("timestamp"),
)
GARMIN = "a Garmin log"
LAYOUTS = (
    Layout(
        "a Flightradar24 download",
        "timestamp position altitude speed direction",
        _feed("timestamp"),
    ),
    Layout("a Flightradar24 feed", "snapshotid altitude speed", _feed("snapshotid")),
    Layout(
        "a Flightradar24 granular export",
        "hex altitude speed vspeed",
        _feed("time networktime"),
    ),
    Layout(
        "OpenSky state vectors",
        "icao24 time baroaltitude velocity",
        {
            "time": ("time", ""),
            "altitude": ("baroaltitude geoaltitude", "m"),
            "groundspeed": ("velocity", "m/s"),
        },
    ),
    FLIGHT_TABLE,
    Layout(
        GARMIN,
        "lcldate lcltime",
        {
            "time": ("lcltime", ""),
            "altitude": ("altp altb altind altmsl altgps", "ft"),
            "tas": ("tas", "kt"),
            "cas": ("ias", "kt"),
            "groundspeed": ("gndspd", "kt"),
            "temperature": ("oat", "degC"),
        },
    ),
    Layout(GARMIN, "dateyyyymmdd timehhmmss", {"time": ("timehhmmss", "")}),
    DYNON,
    FOREFLIGHT,
)


def counts_seconds(time: Array, altitude: Array) -> bool:
    """Return whether the steepest climb is an aircraft's if the clock counts seconds."""
    known = np.isfinite(time + altitude)
    moments, rows = np.unique(time[known], return_index=True)
    if len(rows) < 2:
        return False
    grid = np.linspace(moments[0], moments[-1], 21)
    rates = np.diff(np.interp(grid, moments, altitude[known][rows])) / np.diff(grid)
    return bool(1 < np.abs(rates).max() < 30)


def metric_or_not(time: Array, values: dict[str, Array], climb: Array) -> tuple[bool, str] | None:
    """Return whether it is in m and m/s, not ft and kt, and what shows it, if anything."""
    order = by_time(time)
    time, climb = time[order], climb[order]
    values = {name: column[order] for name, column in values.items()}
    altitude, speed = values["altitude"], values["groundspeed"]
    signs = {}

    def compare(ratio: float | None, otherwise: float, reason: str) -> None:
        for metric, expected in ((True, 1.0), (False, otherwise)):
            if ratio and 0.8 < ratio / expected < 1.25:
                signs[metric] = reason

    # A rate of climb is in m/s beside metres, and in ft/min beside feet.
    reported = (climb[1:] + climb[:-1]) / 2 * np.diff(time)
    gained = np.diff(altitude) * np.sign(reported)
    moving = np.isfinite(gained) & (reported != 0)
    if moving.sum() >= 5 and gained[moving].sum() > 100:
        compare(np.abs(reported[moving]).sum() / gained[moving].sum(), 60.0, "its vertical rates")
    points = unit_vectors(values["latitude"], values["longitude"])
    ratio = ratio_to_positions(speed, speed_from_positions(time, points))
    compare(ratio, 1 / KNOT, "its positions")
    # Transponders send altitude in steps of 25 ft.
    levels = np.unique(altitude[altitude > 0])
    for metric, step in ((True, 25 * FOOT), (False, 25.0)):
        whole = np.abs(levels / step - np.round(levels / step)) < 0.01
        if not signs and len(levels) >= 10 and whole.all() and (np.round(levels / step) % 2).any():
            signs[metric] = "its altitudes' steps of 25 ft"
    # No aircraft that can be flown here stays above 20 km or 450 m/s.
    if not signs and ((altitude > 20_000).mean() > 0.1 or (speed > 450).mean() > 0.1):
        signs[False] = "the size of its values"
    return signs.popitem() if len(signs) == 1 else None
