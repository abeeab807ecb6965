"""The `powertrain.turbine.shutdown` section."""

from hemsim.errors import BadValueError
from hemsim.inputs.sections.base import Altitude, Load, Section, Time, default
from hemsim.inputs.sections.context import Context
from hemsim.model.stops import Stops

_SHARED_BUS = ("powertrain", "shared_bus")
# The search's work grows as the square of this.
_MOST_SHARING = 16


class ShutdownKeys(Section):
    """Lets the planner stop turbines."""

    start_fuel: Load = default("0 kg")
    min_time: Time = default("0 s")
    above: Altitude | None = None


def build_stops(
    spec: ShutdownKeys | None, shared_bus: bool, has_bus: bool, count: int, context: Context
) -> Stops | None:
    if spec is None:
        return None
    if shared_bus and has_bus and count > _MOST_SHARING:
        problem = f"expected at most {_MOST_SHARING} turbines to share a bus, not {count}"
        raise BadValueError(_SHARED_BUS, problem)
    if not (spec.start_fuel or spec.min_time):
        text = "with no start_fuel and no min_time, turbines may stop and start on every step."
        context.note(("powertrain", "turbine", "shutdown"), text)
    return Stops(spec.start_fuel, spec.min_time, spec.above, shared_bus and has_bus)
