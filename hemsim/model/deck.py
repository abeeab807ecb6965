"""An engine deck: a turbine's fuel flow against its power, at each of many flight conditions.

Each condition has a convex quadratic, flow = c₀ + c₁·P + c₂·P², and an idle and a maximum power.
Those five numbers are interpolated linearly to a step's own condition. A weighted mean of convex
functions is convex, so the problem stays so. Units are SI. See docs/engines.md#engine-decks.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from hemsim.model.arrays import Array
from hemsim.model.atmosphere import (
    HEAT_RATIO,
    SEA_LEVEL_PRESSURE,
    SEA_LEVEL_TEMPERATURE,
    pressure,
    sound_speed,
    standard_temperature,
)
from hemsim.model.maps import Grid, Map, Use
from hemsim.model.steps import Steps

Corrected = Literal["none", "power", "both"]


class Condition(NamedTuple):
    """The day's offset from the standard in K, the pressure altitude in m, and the Mach number."""

    isa_offset: Array
    altitude: Array
    mach: Array

    @classmethod
    def of(cls, steps: Steps) -> Condition:
        offset = steps.temperature - standard_temperature(steps.altitude)
        return cls(offset, steps.altitude, steps.airspeed / sound_speed(steps.temperature))

    def correction(self) -> Array:
        """δ·√θ of the air brought to rest, by which corrected power and flow are divided.

        δ and θ are total pressure and temperature over the standard ones at sea level. By the
        isentropic relations, T_t/T = 1 + (γ − 1)/2·M² and p_t/p = (T_t/T)^(γ/(γ − 1)).
        """
        ram = 1 + (HEAT_RATIO - 1) / 2 * self.mach**2
        delta = (
            pressure(self.altitude) / SEA_LEVEL_PRESSURE * ram ** (HEAT_RATIO / (HEAT_RATIO - 1))
        )
        theta = (standard_temperature(self.altitude) + self.isa_offset) / SEA_LEVEL_TEMPERATURE
        return np.asarray(delta * np.sqrt(theta * ram))

    def factors(self, corrected: Corrected) -> tuple[Array, Array]:
        """What turns a deck's power, and its fuel flow, into true ones."""
        correction, one = self.correction(), np.ones_like(self.altitude)
        return (
            one if corrected == "none" else correction,
            correction if corrected == "both" else one,
        )


SEA_LEVEL = Condition(*np.zeros((3, 1)))


@dataclass(frozen=True, eq=False)
class Deck:
    """One convex map for each condition, in the table's own terms, corrected or not.

    Those terms are what is interpolated, so a flat-rated table stays flat between its rows.
    `days_vary` marks a table whose altitudes each have ISA offsets of their own, as they do where
    it lists the same air temperatures at all. It is interpolated within each altitude first.
    """

    conditions: Condition
    maps: tuple[Map, ...]
    corrected: Corrected
    has_speed: bool = True
    days_vary: bool = False

    def _in_order(self, variables: Iterable[Array]) -> list[Array]:
        """From the order of a `Condition` to the grid's, or back."""
        first, second, mach = variables
        return [second, first, mach] if self.days_vary else [first, second, mach]

    @cached_property
    def _grid(self) -> Grid:
        rows = [(*each.coefficients, *(each.measured or ())) for each in self.maps]
        return Grid.through(self._in_order(self.conditions), [*np.array(rows).T])

    @cached_property
    def rating(self) -> float:
        """The highest power in W, standing at sea level on a standard day."""
        return float(self.power_range(SEA_LEVEL)[1][0])

    def fuel_coefficients(self, at: Condition, scale: float = 1.0) -> tuple[Array, Array, Array]:
        """Of the true flow against true power, for an engine `scale` times the deck's size.

        If the table's power and flow are the true ones over p and w, flow = w·f(P/p).
        """
        constant, linear, quadratic = self._grid(*self._in_order(at))[:3]
        power, flow = (scale * factor for factor in at.factors(self.corrected))
        return flow * constant, flow * linear / power, flow * quadratic / power**2

    def power_range(self, at: Condition, scale: float = 1.0) -> tuple[Array, Array]:
        """Idle and maximum power in W.

        They are those of the deck's nearest day, or √θ would make a hotter one give more power.
        """
        days = self._ranges(at)[0] if self.days_vary else self._grid.axes[0]
        nearest = at._replace(isa_offset=np.clip(at.isa_offset, days[0], days[-1]))
        idle, most = (
            self._grid(*self._in_order(at))[3:] * scale * nearest.factors(self.corrected)[0]
        )
        return idle, most

    def _ranges(self, at: Condition) -> list[Array]:
        return self._in_order(self._grid.ranges(*self._in_order(at)))

    def uses(self, at: Condition) -> list[Use]:
        """Where each step falls in the table."""
        days, heights, speeds = self._ranges(at)
        uses = [
            Use("the ISA offset", at.isa_offset, days[0], days[1], "K", slack=0.01),
            Use("the altitude", at.altitude, heights[0], heights[1], "m", slack=0.1),
            # A table's airspeeds are curves in Mach, which are followed by straight lines.
            Use("the Mach number", at.mach, speeds[0], speeds[1], slack=0.005),
        ]
        return uses if self.has_speed else uses[:2]

    def errors(self) -> Array:
        """The fit's error at each of the table's rows, as a share of its flow."""
        return np.hstack([each.relative_errors() for each in self.maps])
