"""A propeller's measured points, as the grid of CP/CT against Mach number, J and CP."""

from __future__ import annotations

import numpy as np

from hemsim.model.arrays import Array, groups_of
from hemsim.model.maps import Grid

_NODES = 41  # along J and along CP, in the grid for scattered points


def is_one_curve(mach: Array, advance: Array, power: Array) -> bool:
    """Whether CP is a smooth function of J, as it is where the blades cannot turn."""
    rows, at_each_advance = len(groups_of(advance, power)), len(np.unique(advance))
    is_grid = at_each_advance < 0.8 * rows or len(np.unique(power)) <= rows / 2
    if np.ptp(mach) or rows < 3 or is_grid:
        return False
    return _spread(advance, power) < 0.04


def _spread(advance: Array, power: Array) -> float:
    """The scatter of CP about a smooth curve against J, as a share of the highest CP."""
    smooth = np.polynomial.Polynomial.fit(advance, power, min(len(np.unique(advance)) - 1, 4))
    return float(np.std(power - smooth(advance)) / power.max())


def resampled(mach: Array, advance: Array, power: Array, ratio: Array) -> Array | None:
    """Rows of Mach, J, CP and CP/CT on a grid, from points along contours or lines of blade angle.

    Each Mach number's points are joined into triangles, and the grid is kept where they reach.
    There are no rows if the points of some Mach number cover no area.
    """
    from scipy.interpolate import griddata

    axes = (np.linspace(each.min(), each.max(), _NODES) for each in (advance, power))
    j, cp = (each.ravel() for each in np.meshgrid(*axes))
    sheets = []
    for rows in groups_of(mach):
        points = advance[rows], power[rows]
        # Points along one curve say nothing of another pitch.
        if len(np.unique(points[0])) < 25 or _spread(*points) < 0.1:
            return None
        values = griddata(points, ratio[rows], (j, cp), rescale=True)
        sheets.append(np.array([np.full(len(j), mach[rows[0]]), j, cp, values])[:, values > 0])
    return np.hstack(sheets)


def ratio_grid(mach: Array, advance: Array, power: Array, ratio: Array) -> Grid:
    """Return the grid of CP/CT. The rows may run along CP at each J, or along J at each CP."""
    if len(groups_of(mach, advance)) > len(ratio) / 2:
        lines = Grid.through((mach, power, advance), [ratio])
        pairs = np.unique([mach, power], axis=1)
        mach, power = np.repeat(pairs, len(lines.axes[2]), axis=1)
        advance = np.tile(lines.axes[2], pairs.shape[1])
        lowest, highest = lines.ranges(mach, power, advance)[2]
        inside = (lowest <= advance) & (advance <= highest)
        mach, power, advance = mach[inside], power[inside], advance[inside]
        ratio = lines(mach, power, advance)[0]
    grid = Grid.through((mach, advance, power), [ratio])
    ends = [(advance[rows].min(), advance[rows].max()) for rows in groups_of(mach)]
    _extend_sheets(grid, np.array(ends))
    return grid


def _extend_sheets(grid: Grid, ends: Array) -> None:
    """Carry each Mach number's sheet beyond its own `ends` in J, to those of the whole map.

    A step between two Mach numbers reads both sheets, though only one may have its J. From its
    edge on, a sheet's CP/CT changes in proportion to that of the nearest sheet that has those J.
    Where none has, its efficiency is held.
    """
    machs, advances, _ = grid.axes
    ratios = grid.nodes[..., 0]
    covers = (ends[:, :1] <= advances) & (advances <= ends[:, 1:])
    for sheet, own in enumerate(covers):
        first, last = np.flatnonzero(own)[[0, -1]]
        upwards = [(at, at - 1) for at in range(last + 1, len(advances))]
        for at, known in upwards + [(at, at + 1) for at in reversed(range(first))]:
            guides = np.flatnonzero(covers[:, at] & covers[:, known])
            growth = advances[at] / advances[known] if advances[at] * advances[known] else 1.0
            if len(guides):
                guide = guides[np.argmin(np.abs(machs[guides] - machs[sheet]))]
                growth = ratios[guide, at] / ratios[guide, known]
            ratios[sheet, at] = ratios[sheet, known] * growth
