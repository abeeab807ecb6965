"""A mission simulator for hybrid-electric aircraft. The names in `__all__` are its public API."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hemsim.api.designs import payload_range, size
    from hemsim.api.flights import Compared, Result, compare, load_mission, simulate
    from hemsim.api.stepping import Controller, Plant
    from hemsim.api.sweeps import sweep
    from hemsim.errors import InputError
    from hemsim.model.mission import Mission
    from hemsim.simulation.signals import Command, Measurement
    from hemsim.strategies.protocol import Forecast, State, Strategy

__all__ = [
    "Command",
    "Compared",
    "Controller",
    "Forecast",
    "InputError",
    "Measurement",
    "Mission",
    "Plant",
    "Result",
    "State",
    "Strategy",
    "compare",
    "load_mission",
    "payload_range",
    "simulate",
    "size",
    "sweep",
]

# Imported on first use, so that `hemsim --help` does not wait for Numba.
_HOMES = {
    "Command": "simulation.signals",
    "Compared": "api.flights",
    "Controller": "api.stepping",
    "Forecast": "strategies.protocol",
    "InputError": "errors",
    "Measurement": "simulation.signals",
    "Mission": "model.mission",
    "Plant": "api.stepping",
    "Result": "api.flights",
    "State": "strategies.protocol",
    "Strategy": "strategies.protocol",
    "compare": "api.flights",
    "load_mission": "api.flights",
    "payload_range": "api.designs",
    "simulate": "api.flights",
    "size": "api.designs",
    "sweep": "api.sweeps",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hemsim' has no attribute {name!r}")
    found = globals()[name] = getattr(import_module(f"hemsim.{_HOMES[name]}"), name)
    return found


def __dir__() -> list[str]:
    return __all__
