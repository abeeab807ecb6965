"""A propeller's table: a constant-speed map against J, CP and Mach, or a fixed-pitch curve."""

from __future__ import annotations

import re

import numpy as np

from hemsim.errors import quoted
from hemsim.inputs.documents.sources import Source
from hemsim.inputs.tables.columns import UNNAMED, Named, Quantity
from hemsim.inputs.tables.measurements import Measurements
from hemsim.inputs.values import units
from hemsim.model.arrays import Array, groups_of, levels
from hemsim.model.maps import Grid
from hemsim.model.propeller import PropellerCurve, PropellerMap
from hemsim.model.propeller_fit import is_one_curve, ratio_grid, resampled

QUANTITIES = {
    "mach": Quantity(units.NUMBER, "mach|^m(a|n|0|inf|h|hel|r|rel|t|tip|0?75)?$"),
    "j": Quantity(units.NUMBER, "^adv|^j$|^vnd$"),
    "cp": Quantity(units.NUMBER, "^cp$|powerco|co[a-z]*power"),
    "ct": Quantity(units.NUMBER, "^ct$|thrustco|co[a-z]*thrust"),
    "efficiency": Quantity(units.FRACTION, "^eta|^eff|efficiency|^η"),
    # A mission file names one of these to say which Mach number a column holds.
    **dict.fromkeys(("flight_mach", "helical_mach", "tip_mach"), Quantity(units.NUMBER)),
}
_EXAMPLE = "'J', 'CP' and 'CT' (or efficiency), and optionally 'Mach' or 'helical Mach'"
_NO_MAP = (
    "expected several CP at each J, several J at each CP, or 25 or more points spread over both, "
    "as in the map of a constant-speed propeller; or one smooth curve, for a fixed pitch"
)
# Each kind of Mach number: the share of the radius at which it is taken, and its description.
_MACHS = {
    "flight_mach": (0.0, "Mach number of the flight"),
    "helical_mach": (0.75, "helical Mach number at 75% of the radius"),
    "tip_mach": (1.0, "helical Mach number of the tips"),
}
_SAYS_NOTHING = "(in|out)put|(unit|dimension)less|nondim|num(ber)?|n[or]"
_OF_BLADE = "hel|blade|rel|75"
_OF_FLIGHT = "flight|free ?stream|aircraft|axial|forward|inf"


def read_propeller_map(
    source: Source, named: Named = UNNAMED
) -> tuple[PropellerMap | PropellerCurve, list[str]]:
    """Return the propeller's map, or its curve if it has a fixed pitch, and notes on it."""
    columns = Measurements(source, QUANTITIES, named)
    needed = [columns.require(_EXAMPLE, *each) for each in (["j"], ["cp"], ["ct", "efficiency"])]
    mach_kind = columns.first_of(*_MACHS, "mach") or "mach"
    columns.use(mach_kind, *needed)
    _screen(columns, mach_kind)
    mach, advance, power = (levels(columns.get(each), 1e-6) for each in (mach_kind, "j", "cp"))
    if not advance.any():
        raise columns.error("expected advance ratios above 0", "j")
    ratio = power / columns["ct"] if "ct" in columns else advance / columns["efficiency"]
    _refuse_several_speeds(columns, advance)
    if is_one_curve(mach, advance, power):
        return _curve(columns, advance, power, power / ratio)
    columns.warn_of_pooling(groups_of(mach, advance), power)
    is_scattered = min(len(groups_of(mach, each)) for each in (advance, power)) > len(ratio) / 2
    grid = _grid(columns, np.array([mach, advance, power, ratio]), is_scattered)
    radius = _mach_radius(columns, mach_kind)
    described = (
        f"interpolates through all its {len(ratio)} points, with no error at them: "
        f"J from {advance.min():.3g} to {advance.max():.3g}, CP from {power.min():.3g} to "
        f"{power.max():.3g}, and a best efficiency of {(advance / ratio).max():.3f}."
    )
    if is_scattered:
        error = np.abs(grid(mach, advance, power)[0] / ratio - 1)
        how = f"which share no J or CP, by way of a grid that is {error.mean():.1%} out on average"
        described = described.replace("with no error at them", how)
    elif repeats := len(ratio) - len(groups_of(mach, advance, power)):
        described = described.replace(", with no error at them", f", averaging {repeats} repeats")
    points = mach, advance, power, power / ratio
    return PropellerMap(grid, radius, points), [described, *columns.notes]


def _screen(columns: Measurements, mach_kind: str) -> None:
    """Leave out the rows that give no thrust, or that no propeller could give."""
    negative = (columns["j"] < 0) | (columns.get(mach_kind) < 0)
    columns.leave_out(negative, "a negative advance ratio or Mach number", "check the signs")
    if "ct" in columns:
        columns.leave_out((columns["cp"] <= 0) | (columns["ct"] <= 0), "no power or no thrust")
        efficiency = columns["j"] * columns["ct"] / columns["cp"]
        advice = "expected J = v/(n·D), CP = P/(ρ·n³·D⁵) and CT = T/(ρ·n²·D⁴)"
    else:
        idle = (columns["cp"] <= 0) | (columns["efficiency"] <= 0)
        columns.leave_out(idle, "no power or no efficiency")
        columns.leave_out(columns["j"] == 0, "no airspeed, where an efficiency says nothing")
        efficiency, advice = columns["efficiency"], "a percentage needs [%] in its heading"
    columns.leave_out(efficiency > 1, "an efficiency above 1", advice)


def _refuse_several_speeds(columns: Measurements, advance: Array) -> None:
    """A fixed-pitch propeller's curves at several speeds would pass for one of variable pitch."""
    if (index := columns.varying("rpm|^n$|(shaft|prop[a-z]*|rotation[a-z]*)speed")) is None:
        return
    _, speeds = np.unique(np.array(columns.sheet.texts(index))[columns.rows], return_inverse=True)
    one_row_each = len(groups_of(speeds.astype(float), advance)) == len(advance)
    if one_row_each and len(np.unique(speeds)) <= len(advance) / 3:
        problem = "this is one curve for each speed; keep the rows of the speed nearest to cruise"
        raise columns.sheet.error(problem, index)


def _curve(
    columns: Measurements, advance: Array, power: Array, thrust: Array
) -> tuple[PropellerCurve, list[str]]:
    groups = groups_of(advance)
    means = (np.array([each[rows].mean() for rows in groups]) for each in (advance, thrust, power))
    curve = PropellerCurve(*means)
    if curve.thrust[-1] >= curve.thrust[0]:
        raise columns.error(
            "this is one curve against J, but its thrust does not fall with J as a fixed-pitch "
            "propeller's does. A constant-speed one needs several CP at each J"
        )
    described = (
        f"one curve, so a fixed-pitch propeller, whose speed follows from its thrust: "
        f"{len(groups)} points with J from {advance.min():.3g} to {advance.max():.3g}, and a best "
        f"efficiency of {curve.efficiencies.max():.3f}."
    )
    return curve, [described, *columns.notes]


def _grid(columns: Measurements, points: Array, is_scattered: bool) -> Grid:
    """Return the grid through these rows of Mach, J, CP and CP/CT, if they make a map."""
    nodes = resampled(*points) if is_scattered else points
    if nodes is None or len(np.unique(nodes[2])) < 2:
        raise columns.error(_NO_MAP)
    columns.refuse_scatter(*nodes[:3])
    return ratio_grid(*nodes)


def _mach_radius(columns: Measurements, given: str) -> float | None:
    """Return the share of the radius at which the map's Mach number is taken, if it has one."""
    if given not in columns:
        return None
    radius, meaning = _MACHS[given if given in _MACHS else _mach_kind(columns)]
    columns.note(f"took {columns.name(given)} to be the {meaning}.")
    return radius


def _mach_kind(columns: Measurements) -> str:
    """Return the kind of Mach number that the heading speaks of."""
    column = columns.column("mach")
    words = re.sub(_SAYS_NOTHING, "", column.heading.whole)
    qualifier = re.sub("mach" if "mach" in words else "^m[an]?", "", words)
    comments = " ".join(columns.sheet.preamble).lower()
    in_doubt = "mach" in comments and re.search(r"helical|relative|\btip|blade mach", comments)
    if "tip" in words or qualifier == "t":
        return "tip_mach"
    if re.search(_OF_BLADE, words) or qualifier in ("h", "r"):
        return "helical_mach"
    if re.search(_OF_FLIGHT, words) or (qualifier in ("", "0") and not in_doubt):
        return "flight_mach"
    cause = f"a comment above speaks of {quoted(in_doubt[0])}, so " if in_doubt else ""
    problem = (
        f"{cause}this may be the blades' Mach number or the flight's; head it 'flight Mach', "
        "'helical Mach' (at 75% of the radius) or 'tip Mach', or name it so. For the second"
    )
    raise columns.ask(problem, {"helical_mach": columns.spelling(column)}, "mach")
