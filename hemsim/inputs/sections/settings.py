"""The small sections: `atmosphere`, `simulation`, `solver`, `rules` and `disturbance`."""

from collections.abc import Collection, Sequence
from typing import Annotated, get_args

from hemsim.errors import BadValueError, quoted
from hemsim.inputs.sections.base import (
    Acceleration,
    Duration,
    Fraction,
    Iterations,
    NotNegative,
    Power,
    Section,
    Time,
    Wind,
    default,
)
from hemsim.inputs.sections.context import Context
from hemsim.inputs.sections.segments import SegmentKeys
from hemsim.inputs.values import units
from hemsim.inputs.values.fields import Choice, Measure, Several, Whole
from hemsim.model.atmosphere import Atmosphere
from hemsim.model.flight import Flight
from hemsim.model.mission import PaperSolver, Solver
from hemsim.model.segments import CLEAN
from hemsim.model.steps import Grid, Sampling, Simulation, count_steps


class AtmosphereKeys(Section):
    """The standard atmosphere, unless a fixed density is given."""

    density: Annotated[float, Measure(units.DENSITY, least="0.001 kg/m^3")] | None = None
    isa_offset: Annotated[float, Measure(units.TEMPERATURE, least="-100 K", most="100 K")] = (
        default("0 K")
    )
    headwind: Wind = default("0 m/s")
    gravity: Acceleration = default("9.80665 m/s^2")

    def build(self) -> Atmosphere:
        return Atmosphere(self.density, self.isa_offset, self.headwind, self.gravity)


class PaperSolverKeys(Section):
    """Settings of the admm-paper strategy."""

    eps_rel: NotNegative = default("5e-6")
    eps_abs: NotNegative = default("0")
    penalty_update_interval: Iterations = default("500")
    max_iterations: Iterations = default("100000")
    penalties: Annotated[tuple[float, ...], Several(Measure(units.NUMBER, above="0"), 5)] = default(
        ("50", "3.69e-7", "6.96e-7", "20.29", "0.83")
    )
    balance: Annotated[str, Choice("relative", "absolute")] = default("relative")


class SolverKeys(Section):
    tolerance: Annotated[float, Measure(units.FRACTION, above="0", most="0.5")] = default("1e-6")
    max_iterations: Iterations = default("200")
    schedule_tolerance: Annotated[float, Measure(units.FRACTION, above="0", most="1")] = default(
        "0.5 %"
    )
    demand_margin: Fraction = default("0")
    paper: PaperSolverKeys = default({})

    def build(self) -> Solver:
        return Solver(**{**vars(self), "paper": PaperSolver(**vars(self.paper))})


class RulesKeys(Section):
    """Settings of the rule-based strategies. By default each just uses the battery up."""

    peak_shaving_threshold: Power | None = None
    ecms_price: Annotated[float, Measure(units.FUEL_PER_ENERGY, least="0")] | None = None


Bias = Annotated[float, Measure(units.FRACTION, least="-1", most="1")]
# A controller takes a reading that is further than this outside a battery for one in other units.
GaugeError = Annotated[float, Measure(units.FRACTION, least="-10 %", most="10 %")]


class BoundKeys(Section):
    """The most by which the demand may stray either way, and by which the gauge may read high."""

    demand_bias: Bias = default("0")
    soc_error: GaugeError = default("0")


class DisturbanceKeys(Section):
    """How the plant's drive power differs from the planner's, and its gauge from the truth."""

    demand_bias: Bias = default("0")
    demand_noise: Fraction = default("0")
    correlation_time: Time = default("300 s")
    seed: Annotated[int, Whole(0, 2**32 - 1)] = default("0")
    soc_error: GaugeError = default("0")

    @classmethod
    def unused(cls, given: Collection[str]) -> Collection[str]:
        return ("soc_error",)  # so that an earlier release can read a saved mission without one


_SIMULATION = ("simulation",)
MAX_STEPS = 200_000
_FEW_STEPS = 20
_NEWER_KEYS = {"headwind", "angle", "gradient", "extra_drag"}


class SimulationKeys(Section):
    step: Duration = default("60 s")
    grid: Annotated[Grid, Choice(*get_args(Grid))] | None = None
    sampling: Annotated[Sampling, Choice(*get_args(Sampling))] = default("average")
    replan_interval: Time | None = None


def build_simulation(
    spec: SimulationKeys,
    flights: Sequence[Flight],
    segments: Sequence[SegmentKeys],
    has_failures: bool,
    context: Context,
) -> Simulation:
    """`flights` are the block and any reserve flight, and `segments` the block's."""
    duration = sum(flight.duration for flight in flights)
    steps = int(count_steps(duration, spec.step))
    if steps > MAX_STEPS:
        raise BadValueError(
            (*_SIMULATION, "step"),
            f"this makes {steps} steps of the {duration:.6g} s flight, and the limit is "
            f"{MAX_STEPS}; expected a step of at least {1.005 * duration / MAX_STEPS:.3g} s",
        )
    steps = int(count_steps(flights[0].duration, spec.step))
    if steps < _FEW_STEPS and "step" not in spec.model_fields_set:
        context.note(
            (*_SIMULATION, "step"), f"the default gives only {steps} steps; set a shorter one."
        )

    special = next((span for each in flights for span in each.spans if span.regime != CLEAN), None)
    if special and spec.grid == "equal":
        raise BadValueError(
            (*_SIMULATION, "grid"),
            f"an equal step could span {quoted(special.name)} and another segment, whose power, "
            "drag or limits differ; expected by-segment",
        )
    if has_failures and spec.grid == "equal":
        problem = (
            "failures start at the ends of segments, which equal steps miss; expected by-segment"
        )
        raise BadValueError((*_SIMULATION, "grid"), problem)
    # Files that release 1 could read keep its equal steps.
    given = (keys for entry in segments for keys in vars(entry).values() if keys)
    newer = has_failures or any(keys.model_fields_set & _NEWER_KEYS for keys in given)
    grid: Grid = spec.grid or ("by-segment" if special or newer or len(flights) > 1 else "equal")
    return Simulation(spec.step, spec.sampling, spec.replan_interval, grid)
