"""One step of the flight, for one propulsion system. The plant and the solvers share it.

Every topology has the same form, in which P is the battery's chemical power and m the mass:

    fuel flow = Φ(u),    u = max(D(m) − B(P), load_min) ≤ load_max.

                     parallel                  series
    D, the demand    shaft power               the motor's input
    B, the supply    the motor's output        the battery's power at the bus
    u, the load      the turbine's output      the generator's output

D is convex, B concave, and Φ convex and rising. Each machine is a quadratic map from its output to
its input, and the battery is a constant voltage behind a resistance. These are the models of
Doff-Sotta, Cannon and Bacic; see docs/model.md. Powers are in W, flows in kg/s, energies in J.
"""

from __future__ import annotations

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hemsim.stages.compiling import inlined, kernel

Record: TypeAlias = Any
Records: TypeAlias = NDArray[Any]

_QUADRATIC = np.dtype([("constant", "f8"), ("linear", "f8"), ("quadratic", "f8")])

STAGE = np.dtype(
    [
        ("duration", "f8"),  # δ in s
        ("count", "f8"),  # n, the propulsion systems
        ("mass_loss", "f8"),  # kg lost per kg/s of one system's flow; 0 holds the mass
        ("series", "i8"),
        ("drive", _QUADRATIC),  # drive power against mass
        ("thrust_gain", "f8"),  # shaft power per unit of positive drive power
        ("recovery_gain", "f8"),  # and of negative drive power
        ("accessories", "f8"),  # on the shaft; those on a bus are in the motor's constant
        ("motor", _QUADRATIC),  # electrical input against shaft output
        ("generator", _QUADRATIC),  # the identity unless series
        ("fuel", _QUADRATIC),  # kg/s against the turbine's power
        ("battery_loss", "f8"),  # R/U² in 1/W
        ("motor_min", "f8"),
        ("motor_max", "f8"),
        ("load_min", "f8"),
        ("load_max", "f8"),
        ("power_min", "f8"),
        ("power_max", "f8"),
        ("supply_min", "f8"),  # B(power_min)
        ("supply_max", "f8"),
        ("energy_min", "f8"),
        ("energy_max", "f8"),
        # After the step, E ≥ energy_floor + floor_slope·(m − floor_mass), and m ≤ mass_max.
        ("energy_floor", "f8"),
        ("floor_slope", "f8"),  # J/kg
        ("floor_mass", "f8"),
        ("mass_max", "f8"),
        # See `battery_cost`. In kg/J, kg/J per W and kg/J; only the first may be negative.
        ("battery_cost", [("linear", "f8"), ("quadratic", "f8"), ("wear", "f8")]),
        ("fuel_surcharge", "f8"),  # σ ≥ 0: each kg that this step burns costs 1 + σ
        # Only a step on the ground between two flights has these. It ends with the aircraft at
        # `ground_mass` kg, loaded for the next, and its charger gives up to `charge_limit` W.
        ("ground_mass", "f8"),
        ("charge_limit", "f8"),
    ]
)

# The fields that depend on how many turbines run.
TURBINE_FIELDS = ("fuel", "generator", "load_min", "load_max")
# The fields that a disturbance multiplies.
GAINS = ("thrust_gain", "recovery_gain")

# A difference of this share of the demand is rounding, to the plant and to a controller.
DEMAND_ROUNDING = 1e-9
# Up to this many records, copying twice is quicker than changing their type.
_SHORT = 200
# The slope of a map, as a share of its linear term, below which its rising branch is over.
_FLATTEST = 1e-5


def copy_of(records: Records) -> Records:
    """Return a copy, made as bytes. NumPy's own goes field by field, which is ten times slower."""
    if records.ndim > 1 or len(records) > _SHORT:
        return records.view(np.uint8).copy().view(records.dtype)
    return np.frombuffer(bytearray(records.tobytes()), records.dtype)


def shorten(stage: Record, elapsed: float) -> None:
    """Cut a stage, in place, to what is left of it after `elapsed` seconds."""
    left = stage["duration"] - elapsed
    stage["mass_loss"] *= left / stage["duration"]
    stage["duration"] = left


@inlined
def evaluate(curve: Record, x: float) -> float:
    """constant + linear·x + quadratic·x²."""
    return float(curve.constant + x * (curve.linear + x * curve.quadratic))


@inlined
def slope(curve: Record, x: float) -> float:
    """The derivative of `evaluate`."""
    return float(curve.linear + 2 * x * curve.quadratic)


@inlined
def invert(curve: Record, y: float) -> float:
    """The root on the rising branch, in the form that suits a vanishing quadratic term."""
    excess = y - curve.constant
    if curve.quadratic == 0:
        return float(excess / curve.linear)
    root = math.sqrt(max(curve.linear * curve.linear + 4 * curve.quadratic * excess, 0.0))
    return float(2 * excess / (curve.linear + root))


@inlined
def clip(x: float, low: float, high: float) -> float:
    """`high` wins where the two conflict."""
    return min(max(x, low), high)


@inlined
def shrink(x: float, threshold: float) -> float:
    """The p that minimises (p − x)²/2 + threshold·max(p, 0): a one-sided soft threshold."""
    return x - clip(x, 0.0, threshold) if threshold > 0 else x


@inlined
def floor_at(stage: Record, mass: float) -> float:
    """F + s·(m − m̄), the energy in J that must be left if the step ends at this mass in kg."""
    return float(stage.energy_floor + stage.floor_slope * (mass - stage.floor_mass))


@inlined
def battery_cost(stage: Record, power: float) -> float:
    """c(P) = c₁·P + c₂·P² + wear·max(P, 0), in kg/s of fuel at a battery power in W."""
    cost = stage.battery_cost
    return float(power * (cost.linear + power * cost.quadratic) + cost.wear * max(power, 0.0))


@inlined
def added_cost(stage: Record, power: float, flow: float) -> float:
    """c(P) + σ·φ in kg/s: all that a step costs beside its fuel flow φ itself."""
    return float(battery_cost(stage, power) + stage.fuel_surcharge * flow)


@inlined
def bus_power(stage: Record, power: float) -> float:
    """The battery's power at its terminals, P − (R/U²)·P², since its current is P/U."""
    return float(power * (1 - stage.battery_loss * power))


@inlined
def _chemical_power(stage: Record, bus: float) -> float:
    """The inverse of `bus_power`, on the side of the smaller current."""
    return float(2 * bus / (1 + math.sqrt(max(1 - 4 * stage.battery_loss * bus, 0.0))))


@inlined
def shaft_demand(stage: Record, mass: float) -> tuple[float, float]:
    """S = gain·drive(m) + accessories in W, and dS/dm. The gain is the fan's, by direction."""
    drive = evaluate(stage.drive, mass)
    gain = stage.thrust_gain if drive > 0 else stage.recovery_gain
    return gain * drive + stage.accessories, gain * slope(stage.drive, mass)


@inlined
def demand(stage: Record, shaft: float) -> tuple[float, float]:
    """D in W and dD/dS. A series motor takes no less than at its least shaft power."""
    if not stage.series:
        return shaft, 1.0
    if shaft < stage.motor_min:
        return evaluate(stage.motor, stage.motor_min), 0.0
    return evaluate(stage.motor, shaft), slope(stage.motor, shaft)


@inlined
def supply(stage: Record, power: float) -> float:
    """B(P) in W: the bus power, or what a parallel motor makes of it."""
    bus = bus_power(stage, power)
    return bus if stage.series else invert(stage.motor, bus)


@inlined
def supply_slopes(stage: Record, power: float, supplied: float) -> tuple[float, float]:
    """B′ and −B″ in 1/W, given B. In parallel, B′ = (1 − 2·(R/U²)·P) / motor′(B)."""
    bus_slope = 1 - 2 * stage.battery_loss * power
    if stage.series:
        return bus_slope, 2 * stage.battery_loss
    gain = 1 / max(slope(stage.motor, supplied), _FLATTEST * stage.motor.linear)
    first = bus_slope * gain
    return first, 2 * gain * (stage.battery_loss + stage.motor.quadratic * first * first)


@inlined
def power_for(stage: Record, supplied: float) -> float:
    """The inverse of B, held within the power limits."""
    if supplied <= stage.supply_min:
        return float(stage.power_min)
    if supplied >= stage.supply_max:
        return float(stage.power_max)
    return _chemical_power(stage, supplied if stage.series else evaluate(stage.motor, supplied))


@inlined
def fuel_flow(stage: Record, load: float) -> float:
    """Φ(u) in kg/s: the fuel map, which in series follows the generator's."""
    return evaluate(stage.fuel, evaluate(stage.generator, load) if stage.series else load)


@inlined
def fuel_slopes(stage: Record, load: float) -> tuple[float, float]:
    """Φ′ in kg/J and Φ″, by the chain rule."""
    if not stage.series:
        return slope(stage.fuel, load), 2 * stage.fuel.quadratic
    inner = slope(stage.generator, load)
    outer = slope(stage.fuel, evaluate(stage.generator, load))
    bend = stage.fuel.quadratic * inner * inner + outer * stage.generator.quadratic
    return outer * inner, 2 * bend


@inlined
def power_value(stage: Record, needed: float, power: float) -> tuple[float, float]:
    """−dφ/dP = Φ′·B′ in kg/J, the fuel that battery energy saves, and d²φ/dP² = Φ″·B′² − Φ′·B″."""
    supplied = supply(stage, power)
    gain, droop = supply_slopes(stage, power, supplied)
    marginal, bend = fuel_slopes(stage, clip(needed - supplied, stage.load_min, stage.load_max))
    return marginal * gain, bend * gain * gain + marginal * droop


@inlined
def _hold(stage: Record, power: float, energy: float) -> float:
    """The nearest power that keeps the battery's limits of power and energy over the step."""
    lowest = max(stage.power_min, (energy - stage.energy_max) / stage.duration)
    return clip(power, lowest, min(stage.power_max, (energy - stage.energy_min) / stage.duration))


@inlined
def delivered(stage: Record, power: float) -> float:
    """B as the plant has it. A forced draw that goes unpaid is a broken limit, and not a drag."""
    return supply(stage, power) if power > stage.power_min else float(stage.supply_min)


@inlined
def share(stage: Record, needed: float, request: float, energy: float) -> tuple[float, float]:
    """The battery power that a request gets, and the load that this leaves, before its limits.

    The request is lowered to where the turbine idles, then held within the power limits and the
    energy window.
    """
    power = _hold(stage, request, energy)
    load = needed - delivered(stage, power)
    if load < stage.load_min:
        power = _hold(stage, min(power, power_for(stage, needed - stage.load_min)), energy)
        load = min(needed - delivered(stage, power), stage.load_min)
    return power, load


@inlined
def advance(
    stage: Record, mass: float, energy: float, flow: float, power: float
) -> tuple[float, float]:
    """Mass and energy after the step, by forward Euler: m − n·δ·φ and E − δ·P."""
    left = clip(energy - power * stage.duration, stage.energy_min, stage.energy_max)
    return stage.ground_mass or mass - stage.mass_loss * flow, left


@inlined
def start_flow(count: Any, duration: Any, fuel: Any) -> Any:
    """The whole aircraft's fuel for starting turbines is burnt evenly over the step."""
    return fuel / (count * duration)


@inlined
def rounding(stage: Record, needed: float) -> float:
    """Missing power below this is rounding, in the demand or in the running sum of energy."""
    return float(DEMAND_ROUNDING * abs(needed) + 1e-11 * stage.energy_max / stage.duration)


@inlined
def _rising_from(curve: Record) -> float:
    """The output from which a map rises: just past its vertex."""
    if curve.quadratic == 0:
        return -math.inf
    return float(-(1 - _FLATTEST) * curve.linear / (2 * curve.quadratic))


@inlined
def limit_battery(stage: Record) -> None:
    """Narrow the battery's own `power_min` and `power_max` to what a parallel motor can use.

    Also sets `supply_min` and `supply_max`, so call it again after any change of `battery_loss`.
    """
    motor_bound = False
    if not stage.series:
        forced = _chemical_power(stage, evaluate(stage.motor, stage.motor_min))
        full = _chemical_power(stage, evaluate(stage.motor, stage.motor_max))
        motor_bound = forced >= stage.power_min
        stage.power_min = max(stage.power_min, forced)
        stage.power_max = min(stage.power_max, full)
    # The dual bound needs a finite range. No step can use even half of this one.
    ample = 2 * (stage.energy_max - stage.energy_min) / stage.duration
    stage.power_max = min(stage.power_max, max(ample, stage.power_min))
    stage.supply_min = stage.motor_min if motor_bound else supply(stage, stage.power_min)
    stage.supply_max = delivered(stage, stage.power_max)


@kernel(np.empty(0, STAGE))
def derive_limits(stages: Records) -> None:
    """Turn the machines' own limits into those of the stage form, in place.

    On entry `load_*` hold the turbine's range and `power_*` the battery's. A `mass_max` of 0 means
    that there is no cap.
    """
    for stage in stages:
        stage.motor_min = max(stage.motor_min, _rising_from(stage.motor))
        stage.mass_max = stage.mass_max or math.inf
        if stage.series:
            lowest = _rising_from(stage.generator)
            stage.load_min = max(invert(stage.generator, stage.load_min), lowest)
            stage.load_max = max(invert(stage.generator, stage.load_max), lowest)
        limit_battery(stage)
