"""A quantity against time, through given points.

Between two points it is a straight line, or a cubic that never overshoots them. That is the
piecewise cubic Hermite interpolant (PCHIP), with the slopes of Fritsch and Butland.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hemsim.model.arrays import Array


@dataclass(frozen=True, eq=False)
class Curve:
    """Straight lines, or a PCHIP if `smooth`. The last value holds after the last point.

    Straight lines may repeat a time, which is a jump.

    SciPy has a PCHIP, but importing it would double the time of a whole run.
    """

    times: Array
    values: Array
    smooth: bool = False

    def __call__(self, time: Array) -> Array:
        if not self.smooth:
            return np.interp(time, self.times, self.values)
        offset, (value, first, second, third) = self._pieces_at(time)
        return np.asarray(value + offset * (first + offset * (second + offset * third)))

    @cached_property
    def has_jumps(self) -> bool:
        return bool(np.count_nonzero(self.times[1:] == self.times[:-1]))

    def before(self, time: Array) -> Array:
        """The value just before each time, which differs only at a jump."""
        if self.smooth:
            return self(time)
        return np.interp(-time, -self.times[::-1], self.values[::-1])

    def means(self, edges: Array) -> Array:
        """The exact mean of straight lines between each edge and the next."""
        times, values = self.times, self.values
        area = np.concatenate(([0.0], np.cumsum(np.diff(times) * (values[1:] + values[:-1]) / 2)))
        left = np.searchsorted(times, edges, side="right") - 1
        swept = area[left] + (edges - times[left]) * (values[left] + self(edges)) / 2
        return np.asarray(np.diff(swept) / np.diff(edges))

    def peaks(self, edges: Array) -> Array:
        """The highest value of straight lines between each edge and the next."""
        highest = np.maximum(self(edges[:-1]), self.before(edges[1:]))
        inside = ~np.isin(self.times, edges) & (self.times > edges[0]) & (self.times < edges[-1])
        np.maximum.at(highest, edges.searchsorted(self.times[inside]) - 1, self.values[inside])
        return np.asarray(highest)

    def rates(self, time: Array) -> tuple[Array, Array]:
        """The first and second derivatives, taken from the right at a point."""
        offset, (_, first, second, third) = self._pieces_at(time)
        return first + offset * (2 * second + 3 * offset * third), 2 * second + 6 * offset * third

    def _pieces_at(self, time: Array) -> tuple[Array, Array]:
        # A step that starts on a point, give or take rounding, belongs to the piece after it.
        index = self.times.searchsorted(time * (1 + 1e-12), "right") - 1
        return time - self.times[index], self._coefficients.take(index, 1)

    @cached_property
    def _coefficients(self) -> Array:
        """Of y + c1·t + c2·t² + c3·t³ on each piece, with t counted from its start: 4 by N.

        For a piece of width w and mean slope s, with the slopes d₀ and d₁ at its ends,
        c1 = d₀, c2 = (3·s − 2·d₀ − d₁)/w and c3 = (d₀ + d₁ − 2·s)/w².
        """
        width = np.diff(self.times)
        secant = np.diff(self.values) / np.where(width > 0, width, np.inf)
        table = np.zeros((4, len(self.times)))
        table[0] = self.values
        table[1, :-1] = secant
        if self.smooth and len(width) > 1:
            slope = _monotone_slopes(width.tolist(), secant.tolist())
            table[1, :-1] = slope[:-1]
            table[2, :-1] = (3 * secant - 2 * slope[:-1] - slope[1:]) / width
            table[3, :-1] = (slope[:-1] + slope[1:] - 2 * secant) / width**2
        return table


def _monotone_slopes(width: list[float], secant: list[float]) -> Array:
    """The slope d at each point, from the widths w and mean slopes s of the pieces beside it.

    It is 0 at a peak or a dip, and elsewhere the weighted harmonic mean

        3·(w₀ + w₁)/d = (w₀ + 2·w₁)/s₀ + (2·w₀ + w₁)/s₁
    """
    slopes = [_end_slope(width[0], width[1], secant[0], secant[1])]
    for left, right, before, after in zip(width, width[1:], secant, secant[1:], strict=False):
        if before * after <= 0:
            slopes.append(0.0)
        else:
            weighted = (left + 2 * right) / before + (2 * left + right) / after
            slopes.append(3 * (left + right) / weighted)
    slopes.append(_end_slope(width[-1], width[-2], secant[-1], secant[-2]))
    return np.array(slopes)


def _end_slope(width: float, next_width: float, secant: float, next_secant: float) -> float:
    """That of the parabola through the last three points, cut back where it would overshoot."""
    slope = secant + (secant - next_secant) * width / (width + next_width)
    if slope * secant <= 0:
        return 0.0
    return 3 * secant if abs(slope) > 3 * abs(secant) else slope
