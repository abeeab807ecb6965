"""A flight divided into steps, each with the one flight condition at which its forces are found.

With `average` sampling, a step of length δ between edges 0 and 1 has

    h = (h₀ + h₁)/2,   v = (v₀ + v₁)/2,   dh/dt = (h₁ − h₀)/δ,   dv/dt = (v₁ − v₀)/δ

which centres the paper's forward differences. With `start` sampling it has the path's own values
and derivatives at edge 0. Either way the path angle follows from sin γ = (dh/dt)/v.
See docs/model.md#steps.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np

from hemsim.model.arrays import Array, Indices, Mask, PerStep
from hemsim.model.atmosphere import Atmosphere, sound_speed, standard_temperature
from hemsim.model.curve import Curve
from hemsim.model.flight import Flight
from hemsim.model.segments import CLEAN, Regime

Sampling = Literal["average", "start"]
Grid = Literal["equal", "by-segment"]
Part: TypeAlias = tuple[Regime, slice]


@dataclass(frozen=True)
class Simulation:
    """How a flight is divided. `step` is the longest step, and times are in s."""

    step: float
    sampling: Sampling
    replan_interval: float | None
    grid: Grid = "equal"


@dataclass(frozen=True, eq=False)
class Steps:
    """The flight as the forces see it, in SI units. `edge_*` have N + 1 entries, the others N.

    The first `block` steps are the flight itself, and any others are its reserves. `parts` are
    the runs of steps that are anything but clean flight on the wing.
    """

    block: int
    parts: tuple[Part, ...]
    durations: Array
    edge_time: Array
    edge_altitude: Array
    edge_airspeed: Array
    on_wing: Mask
    altitude: Array
    airspeed: Array
    temperature: Array
    density: Array
    climb: Array
    acceleration: Array
    sin_path_angle: Array
    cos_path_angle: Array
    path_angle_rate: Array

    def __len__(self) -> int:
        return len(self.airspeed)

    @property
    def duration(self) -> float:
        """The mean length of the block's steps."""
        return float(self.edge_time[self.block]) / self.block

    @cached_property
    def fastest(self) -> tuple[int, float]:
        """The step with the highest Mach number on the wing, and that number."""
        mach = self.on_wing * self.airspeed / sound_speed(self.temperature)
        return int(mach.argmax()), float(mach.max())

    @cached_property
    def sharpest(self) -> tuple[int, float]:
        """The same for the change of speed, in m/s²."""
        rate = self.on_wing * np.abs(self.acceleration)
        return int(rate.argmax()), float(rate.max())

    @cached_property
    def turbine_boost(self) -> PerStep:
        """The factor on a turbine's maximum power at each step."""
        return self._factors([(regime.turbine_boost, part) for regime, part in self.parts])

    @cached_property
    def motor_boost(self) -> PerStep:
        """The factor on a motor's maximum power at each step."""
        return self._factors([(regime.motor_boost, part) for regime, part in self.parts])

    def _factors(self, given: list[tuple[float, slice]]) -> PerStep:
        if all(factor == 1 for factor, _ in given):
            return 1.0
        factors = np.ones(len(self))
        for factor, part in given:
            factors[part] = factor
        return factors

    def then(self, reserves: Steps) -> Steps:
        """These steps as the block, with those of the reserves after them."""
        count = len(self)
        reserves = replace(reserves, edge_time=reserves.edge_time + self.edge_time[-1])
        joined: dict[str, Any] = {
            name: np.concatenate((getattr(self, name)[:count], getattr(reserves, name)))
            for name in _ARRAYS
        }
        later = (
            (regime, slice(at.start + count, at.stop + count)) for regime, at in reserves.parts
        )
        return Steps(count, (*self.parts, *later), **joined)


_ARRAYS = tuple(each.name for each in fields(Steps)[2:])


def count_steps(duration: PerStep, step: float) -> Indices:
    """⌈duration / step⌉, where rounding in a unit conversion adds no step."""
    return np.asarray(np.maximum(np.ceil(duration / step * (1 - 1e-12)), 1), np.intp)


def sample(flight: Flight, atmosphere: Atmosphere, settings: Simulation) -> Steps:
    """Divide the flight into steps no longer than `settings.step`."""
    if settings.grid == "equal" or not flight.spans:
        count = int(count_steps(flight.duration, settings.step))
        time = np.arange(count + 1.0) * (length := flight.duration / count)
        time[-1], parts = flight.duration, []
        if flight.shaft_power is not None:
            parts.append((Regime("given", flight.shaft_power.means(time)), slice(0, count)))
        return _at_edges(flight, time, np.full(count, length), parts, atmosphere, settings.sampling)

    spans = [span for span in flight.spans if span.end > span.start]
    starts, ends = np.array([(span.start, span.end) for span in spans]).T
    counts = count_steps(ends - starts, settings.step)
    bounds = [0, *counts.cumsum().tolist()]
    parts = [(span.regime, slice(*bounds[at : at + 2])) for at, span in enumerate(spans)]
    return sample_spans(flight, starts, ends - starts, counts, parts, atmosphere, settings.sampling)


def sample_spans(
    flight: Flight,
    starts: Array,
    lengths: Array,
    counts: Indices,
    parts: Sequence[Part],
    atmosphere: Atmosphere,
    sampling: Sampling,
) -> Steps:
    """Divide each of the spans of time that make up the flight into its count of equal steps."""
    durations = (lengths / counts).repeat(counts)
    within = np.arange(len(durations)) - (counts.cumsum() - counts).repeat(counts)
    time = np.concatenate((starts.repeat(counts) + within * durations, [flight.duration]))
    special = [part for part in parts if part[0] != CLEAN]
    return _at_edges(flight, time, durations, special, atmosphere, sampling)


def _at_ends(curve: Curve, time: Array, at_edges: Array) -> Array:
    """The value at the end of each step. Where the curve jumps there, it is the one before."""
    return curve.before(time[1:]) if curve.has_jumps else at_edges[1:]


def _at_edges(
    flight: Flight,
    time: Array,
    durations: Array,
    parts: Sequence[Part],
    atmosphere: Atmosphere,
    sampling: Sampling,
) -> Steps:
    count, average = len(durations), sampling == "average"
    edge_altitude, edge_airspeed = flight.altitude(time), flight.airspeed(time)
    if average:
        final_altitude = _at_ends(flight.altitude, time, edge_altitude)
        final_airspeed = _at_ends(flight.airspeed, time, edge_airspeed)
        altitude = (final_altitude + edge_altitude[:-1]) / 2
        airspeed = (final_airspeed + edge_airspeed[:-1]) / 2
        climb = (final_altitude - edge_altitude[:-1]) / durations
        acceleration = (final_airspeed - edge_airspeed[:-1]) / durations
    else:
        altitude, airspeed = edge_altitude[:-1], edge_airspeed[:-1]
        climb, climb_rate = flight.altitude.rates(time[:-1])
        acceleration, _ = flight.airspeed.rates(time[:-1])

    on_wing = durations > 0
    for regime, part in parts:
        on_wing[part] = regime.power_from == "wing"
    sine = climb / (np.where(on_wing, airspeed, np.inf) if parts else airspeed)
    # The loader refuses |sine| ≥ 1; the floor only lets it get that far.
    cosine = np.sqrt(np.maximum(1 - sine * sine, 1e-12))
    # dγ/dt is 0 between straight lines, whose corners would be spikes that grow as steps shrink.
    turn = np.zeros(count)
    if flight.altitude.smooth and average:
        angle = np.arctan2(sine, cosine)
        turn[:-1] = (angle[1:] - angle[:-1]) / durations[:-1]
    elif flight.altitude.smooth:
        turn = (climb_rate - sine * acceleration) / (airspeed * cosine)

    temperature = atmosphere.temperature(altitude)
    if flight.isa_offset is not None:
        moment = time[:-1] + average * durations / 2
        temperature = standard_temperature(altitude) + flight.isa_offset(moment)
    return Steps(
        block=count,
        parts=tuple(parts),
        durations=durations,
        edge_time=time,
        edge_altitude=edge_altitude,
        edge_airspeed=edge_airspeed,
        on_wing=on_wing,
        altitude=altitude,
        airspeed=airspeed,
        temperature=temperature,
        density=atmosphere.density(altitude, temperature),
        climb=climb,
        acceleration=acceleration,
        sin_path_angle=sine,
        cos_path_angle=cosine,
        path_angle_rate=turn,
    )
