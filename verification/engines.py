"""Flown fuel flow against published tables, which you supply: see docs/validation.md."""

from __future__ import annotations

import csv
import json
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np
from scipy.optimize import brentq

import hemsim
from hemsim.model.arrays import Array
from hemsim.model.atmosphere import Atmosphere
from hemsim.report.tables import markdown_table

FOOT, KNOT, HP, POUND_AN_HOUR = 0.3048, 1852 / 3600, 745.69987, 0.45359237 / 3600

# Of the PC-12, whose power is given no lapse: the handbook's speeds are flown as they are.
_AIRFRAME = {"takeoff_mass": "8000 lb", "fuel_mass": "100 kg", "wing_area": "25.81 m^2"}
_POLAR = {"aspect_ratio": 10.27, "oswald": 0.8}
_FULL_TORQUE, _FULL_POWER = 36.9, 1000 * HP
MODELS = {
    "One SFC and one efficiency": ({"efficiency": 0.85}, {}),
    "The corrected law and a disc": (
        {"diameter": "2.67 m", "profile_efficiency": 0.87},
        {"no_load_fuel": "22 %", "fuel_law": "corrected"},
    ),
}


class Cruise(NamedTuple):
    """A row of the handbook, in ft, K, psi, lb/h and kt."""

    altitude: float
    isa_offset: float
    torque: float
    flow: float
    speed: float


def _fly(mission: dict[str, Any], profile: str = "") -> hemsim.Result:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "profile.csv").write_text(profile)
        (path := Path(folder, "mission.yaml")).write_text(json.dumps(mission))
        return hemsim.simulate(hemsim.load_mission(path))


def _cruise(row: Cruise, model: str, cd0: float, sfc: float) -> tuple[float, float]:
    """The shaft power in W and the fuel flow in lb/h of level flight."""
    fan, law = MODELS[model]
    turbine = {"rating": "895 kW", "sfc": f"{sfc!r} kg/kWh", **law}
    cruise = {"tas": f"{row.speed} kt", "duration": "1 s"}
    trace = _fly(
        {
            "aircraft": {**_AIRFRAME, "polar": {"cd0": cd0, **_POLAR}},
            "powertrain": {"topology": "conventional", "count": 1, "fan": fan, "turbine": turbine},
            "flight": {"start_altitude": f"{row.altitude} ft", "segments": [{"cruise": cruise}]},
            "atmosphere": {"isa_offset": f"{row.isa_offset} K"},
        }
    ).trace
    assert not trace.shortfall_MW[0]
    return 1e6 * trace.shaft_demand_MW[0], float(trace.fuel_flow_kg_s[0] / POUND_AN_HOUR)


def pc12_errors(rows: Sequence[Cruise], model: str) -> tuple[float, float, Array]:
    """cd0 and SFC from the row at 10,000 ft on a standard day, and each row's relative error."""
    (point,) = (row for row in rows if row[:2] == (10000, 0))
    power = _FULL_POWER * point.torque / _FULL_TORQUE
    cd0 = brentq(lambda cd0: _cruise(point, model, cd0, 0.3)[0] - power, 0.01, 0.026, xtol=1e-9)
    sfc = 0.3 * point.flow / _cruise(point, model, cd0, 0.3)[1]
    return cd0, sfc, np.array([_cruise(row, model, cd0, sfc)[1] / row.flow - 1 for row in rows])


def deck_errors(table: Path, rows: Array) -> Array:
    """Flies rows of Mach, ft, corrected hp and corrected lb/h, for a second each."""
    mach, altitude = rows[:, 0], rows[:, 1] * FOOT
    theta = np.maximum(1 - 0.0065 * altitude / 288.15, 216.65 / 288.15)
    delta = Atmosphere().density(altitude) / 1.225 * theta
    factor = delta * np.sqrt(theta) * (1 + 0.2 * mach**2) ** 4
    columns = np.array([factor * rows[:, 2] * HP, altitude, mach * 340.294 * np.sqrt(theta)]).T
    # Every other second moves to the next row's condition.
    lines = (
        ",".join(map(repr, [2 * index + end, *row]))
        for index, row in enumerate(columns.tolist())
        for end in (0, 1)
    )
    turbine = {"deck": {"table": str(table.resolve()), "corrected": "both"}}
    mission = {
        "powertrain": {"topology": "conventional", "count": 1, "turbine": turbine},
        "flight": {"power_profile": "profile.csv"},
        "simulation": {"step": "1 s"},
    }
    profile = "\n".join(("time [s],power [W],altitude [m],speed [m/s]", *lines, ""))
    flown = _fly(mission, profile).trace.fuel_flow_kg_s[::2]
    return flown / (factor * rows[:, 3] * POUND_AN_HOUR) - 1


def _spread(errors: Array) -> tuple[str, str]:
    return f"{np.sqrt(np.mean(errors**2)):.2%}", f"{errors[np.argmax(np.abs(errors))]:+.2%}"


@click.group()
def main() -> None:
    """Compare flown fuel flow with a published table."""


@main.command()
@click.argument("table", type=click.Path(exists=True, path_type=Path))
def pc12(table: Path) -> None:
    """TABLE has a header, then: variant, ft, ISA offset in K, °C, psi, lb/h and kt."""
    variants: dict[str, list[Cruise]] = {}
    for name, feet, offset, _, *rest in list(csv.reader(table.read_text().splitlines()))[1:]:
        variants.setdefault(name, []).append(Cruise(*map(float, (feet, offset, *rest))))
    lines = []
    for name, rows in variants.items():
        for model in MODELS:
            cd0, sfc, errors = pc12_errors(rows, model)
            lines.append((name, model, f"{cd0:.5f}", f"{sfc:.4f}", *_spread(errors)))
    print(markdown_table(("Variant", "Model", "cd0", "SFC (kg/kWh)", "RMS", "Worst"), lines))


@main.command()
@click.argument("table", type=click.Path(exists=True, path_type=Path))
def deck(table: Path) -> None:
    """TABLE is an Aviary turboshaft deck: Mach, ft, throttle, hp, ..., lb/h."""
    lines = [line for line in table.read_text().splitlines() if line.strip()[:1].isdigit()]
    rows = np.loadtxt(lines, delimiter=",")[:, [0, 1, 3, -1]]
    air, altitude = Atmosphere(), rows[:, 1] * FOOT
    knots = rows[:, 0] * air.sound_speed(altitude) * np.sqrt(air.density(altitude) / 1.225) / KNOT
    rows = rows[(knots >= 100) & (knots <= 280) & (rows[:, 3] > 0)]
    errors = deck_errors(table, rows)
    (rms, worst), (mach, feet, power, _) = _spread(errors), rows[np.argmax(np.abs(errors))]
    print(f"{len(rows)} rows from 100 to 280 kt EAS: {rms} RMS")
    print(f"The worst is {worst}, at Mach {mach:g}, {feet:g} ft and {power:g} corrected hp.")


if __name__ == "__main__":
    main()
