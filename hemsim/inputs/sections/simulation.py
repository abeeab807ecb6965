"""The `simulation` section."""

from collections.abc import Sequence
from typing import Annotated, cast, get_args

from hemsim.errors import BadValueError, quoted
from hemsim.inputs.sections.base import Duration, Section, Time, default
from hemsim.inputs.sections.context import Context
from hemsim.inputs.sections.segments import SegmentKeys
from hemsim.inputs.values.fields import Choice
from hemsim.model.flight import CLEAN, Flight
from hemsim.model.steps import Grid, Sampling, Simulation, count_steps

_KEY = ("simulation",)
MAX_STEPS = 200_000
_FEW_STEPS = 20
_NEWER_KEYS = {"headwind", "angle", "gradient", "extra_drag"}


class SimulationKeys(Section):
    step: Duration = default("60 s")
    grid: Annotated[str, Choice(*get_args(Grid))] | None = None
    sampling: Annotated[str, Choice(*get_args(Sampling))] = default("average")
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
            (*_KEY, "step"),
            f"this makes {steps} steps of the {duration:.6g} s flight, and the limit is "
            f"{MAX_STEPS}; expected a step of at least {1.005 * duration / MAX_STEPS:.3g} s",
        )
    steps = int(count_steps(flights[0].duration, spec.step))
    if steps < _FEW_STEPS and "step" not in spec.model_fields_set:
        context.note((*_KEY, "step"), f"the default gives only {steps} steps; set a shorter one.")

    special = next((leg for each in flights for leg in each.legs if leg.regime != CLEAN), None)
    if special and spec.grid == "equal":
        raise BadValueError(
            (*_KEY, "grid"),
            f"an equal step could span {quoted(special.name)} and another segment, whose power, "
            "drag or limits differ; expected by-segment",
        )
    if has_failures and spec.grid == "equal":
        problem = (
            "failures start at the ends of segments, which equal steps miss; expected by-segment"
        )
        raise BadValueError((*_KEY, "grid"), problem)
    # Files that release 1 could read keep its equal steps.
    legs = (leg for entry in segments for leg in vars(entry).values() if leg)
    newer = has_failures or any(leg.model_fields_set & _NEWER_KEYS for leg in legs)
    grid = spec.grid or ("by-segment" if special or newer or len(flights) > 1 else "equal")
    return Simulation(
        spec.step, cast(Sampling, spec.sampling), spec.replan_interval, cast(Grid, grid)
    )
