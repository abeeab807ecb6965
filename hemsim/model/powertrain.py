"""The powertrain: one propulsion system, of which the aircraft has `count`.

Powers are in W for one system. Where a system has s machines of one kind that share its load
equally, each gives 1/s of the output x, and so together they take in

    s·f(x/s)   for   s·lowest ≤ x ≤ s·highest

where f is one machine's map. That is a machine s times the size, so what a failure leaves is an
ordinary powertrain with other numbers in it. See docs/model.md#after-a-failure.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from hemsim.model.arrays import Array, PerStep, Quadratics
from hemsim.model.battery import Battery
from hemsim.model.fan import Fan
from hemsim.model.maps import Map, SpeedMaps
from hemsim.model.steps import Steps
from hemsim.model.turbine import Stops, Turbine

Topology = Literal["parallel", "series", "conventional", "electric", "turboelectric"]
Loss = Literal["system", "turbine", "battery", "fan"]


def resized(curve: Map, size: float, factor: float = 1.0) -> Map:
    """factor·size·f(x/size): the map of a machine `size` times as large."""
    constant, linear, quadratic = (factor * each for each in curve.coefficients)
    measured, points = curve.measured, curve.points
    return replace(
        curve,
        constant=constant * size,
        linear=linear,
        quadratic=quadratic / size,
        measured=measured and (measured[0] * size, measured[1] * size),
        points=points and (points[0] * size, points[1] * size * factor),
    )


@dataclass(frozen=True)
class Motor:
    """`power_range` is its shaft power, and a negative minimum lets it generate."""

    power_range: tuple[float, float]
    loss_map: Map | SpeedMaps
    gear_ratio: float = 1.0  # its turns for one of the fan's

    def power_limits(self, steps: Steps) -> tuple[float, PerStep]:
        """The least and greatest shaft power. The greatest includes a segment's `boost`."""
        return self.power_range[0], self.power_range[1] * steps.motor_boost

    def resized(self, size: float) -> Motor:
        low, high = self.power_range
        losses = self.loss_map
        if isinstance(losses, SpeedMaps):
            losses = replace(losses, maps=tuple(resized(each, size) for each in losses.maps))
        else:
            losses = resized(losses, size)
        return replace(self, power_range=(low * size, high * size), loss_map=losses)

    def coefficients(self, speeds: Array | None) -> Quadratics:
        """Electrical input against shaft output, at each step's fan speed."""
        if isinstance(self.loss_map, Map):
            return self.loss_map.coefficients
        assert speeds is not None  # the loader asks for shaft speeds with such a table
        return self.loss_map.coefficients_at(speeds * self.gear_ratio)


class Working(NamedTuple):
    """How many of each part the whole aircraft has in working order."""

    systems: int
    turbines: int
    batteries: int
    motors: int
    fans: int


@dataclass(frozen=True)
class Powertrain:
    """One system. A part that its topology lacks is None."""

    count: int
    fan: Fan
    turbine: Turbine | None
    motor: Motor | None = None
    battery: Battery | None = None
    generator: Map | None = None
    accessory_power: float = 0.0
    stops: Stops | None = None
    shared_bus: bool = False  # whether every source can feed every motor
    working: Working | None = None  # after a failure; before one, each system has its own parts

    @property
    def turbines(self) -> int:
        """How many work, in the whole aircraft."""
        return self.working.turbines if self.working else self.count * (self.turbine is not None)

    @property
    def most_start_fuel(self) -> float:
        """The kg that starting every turbine burns."""
        return self.turbines * self.stops.start_fuel if self.stops else 0.0

    @property
    def fans(self) -> int:
        return self.working.fans if self.working else self.count

    @property
    def fans_per_system(self) -> float:
        """1, unless a failure has left fans and batteries in different numbers."""
        return self.fans / self.count

    @property
    def series(self) -> bool:
        """Whether the motor alone turns the fan."""
        return self.turbine is None or self.generator is not None

    @property
    def topology(self) -> Topology:
        if self.turbine is None:
            return "electric"
        if self.battery is None:
            return "turboelectric" if self.series else "conventional"
        return "series" if self.series else "parallel"

    @property
    def hybrid(self) -> bool:
        """Whether there is any power to split."""
        return self.turbine is not None and self.battery is not None

    def turbine_only(self) -> Powertrain:
        return replace(self, motor=None, battery=None, generator=None, shared_bus=False)

    @property
    def needs_shared_bus(self) -> bool:
        """Whether these are several electrically driven systems, each cut off from the others."""
        return self.series and self.count > 1 and not self.shared_bus

    def cannot_lose(self, part: Loss, lost: int) -> str:
        """Why there can be no such failure, or nothing if there can."""
        if part in ("turbine", "battery") and getattr(self, part) is None:
            return f"the {self.topology} topology has no {part} to lose"
        if lost > self.count:
            return f"cannot lose {lost}, since powertrain.count is {self.count}"
        left = self._left_after(part, lost)
        if not (left.fans and (left.turbines or left.batteries)):
            why = ", since a system with no shared_bus is lost whole"
            whole = part != "system" and self.needs_shared_bus
            return f"losing {lost} of {self.count} leaves the aircraft no power{why * whole}"
        return ""

    def after_losing(self, part: Loss, lost: int) -> Powertrain:
        """What is left, with its power pooled and divided into equal systems again.

        There is one for each battery that is left, so that a battery's energy means what it did.
        With no battery there is one for each system that is left. They carry the accessories of
        all. `turbine` and `generator` are still one machine each, of which `turbines` run.
        """
        left = self._left_after(part, lost)
        count = left.batteries or left.systems
        return replace(
            self,
            count=count,
            motor=self.motor.resized(left.motors / count) if self.motor and left.motors else None,
            battery=self.battery if left.batteries else None,
            accessory_power=self.accessory_power * self.count / count,
            stops=None,
            working=left,
        )

    def _left_after(self, part: Loss, lost: int) -> Working:
        gone: tuple[str, ...] = Working._fields
        if self.topology != "conventional" and not self.needs_shared_bus:
            if part == "turbine":
                gone = ("turbines",)
            elif part == "battery":  # a parallel motor is no help without its own battery
                gone = ("batteries",) if self.series else ("batteries", "motors")
            elif part == "fan" and self.shared_bus:
                gone = ("fans", "motors")
        fitted = True, self.turbine, self.battery, self.motor, self.fan
        counts = (self.count - lost * (name in gone) for name in Working._fields)
        return Working(*(count if has else 0 for count, has in zip(counts, fitted, strict=True)))
