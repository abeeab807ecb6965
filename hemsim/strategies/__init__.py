"""The ways of splitting power between turbine and battery, by name.

protocol     what a strategy is, and what it may know
mpc          those that optimise: model predictive control and its variants
rules        those that follow a rule: CDCS, peak shaving, ECMS and the turbine alone
commitment   turbine stops, as data for the planner and the loop
"""

from __future__ import annotations

from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING

from hemsim.errors import InputError, quoted, suggest

if TYPE_CHECKING:
    from hemsim.model.mission import Mission
    from hemsim.strategies.protocol import Controller, Strategy

LEAST_LOAD = "least-load"
# Modules by name, so that listing the strategies does not import Numba.
_CLASSES = {
    "admm": "mpc.Admm",
    "admm-paper": "mpc.AdmmPaper",
    "constant-mass": "mpc.ConstantMass",
    "open-loop": "mpc.OpenLoop",
    LEAST_LOAD: "mpc.LeastLoad",
    "cdcs": "rules.Cdcs",
    "peak-shaving": "rules.PeakShaving",
    "ecms": "rules.Ecms",
    "conventional": "rules.Conventional",
}
REFERENCE = "reference"  # another aircraft, flown by its own default strategy
NAMES = (*_CLASSES, REFERENCE)
_load = cache(import_module)


def known_name(name: str) -> str:
    """The strategy's own spelling of `name`."""
    spelt = name.strip().lower().replace("_", "-")
    if spelt not in NAMES:
        raise InputError(f"unknown strategy {quoted(name)}; {suggest(spelt, NAMES)}")
    return spelt


def default_strategy(mission: Mission) -> str:
    return "conventional" if mission.powertrain.topology == "conventional" else "admm"


def assign(mission: Mission, strategy: str | Strategy | None) -> tuple[Mission, Controller]:
    """The mission as this strategy flies it, and the strategy's controller."""
    from hemsim.strategies.protocol import Controller, UserController

    if strategy is None or isinstance(strategy, str):
        name = kind = default_strategy(mission) if strategy is None else known_name(strategy)
        if name == REFERENCE:
            if mission.reference is None:
                raise InputError(
                    f"{mission.name} has no reference aircraft to fly; "
                    "add reference: the path of its mission, or its aircraft and powertrain"
                )
            mission = mission.reference
            kind = default_strategy(mission)
        module, _, attribute = _CLASSES[kind].partition(".")
        controller: Controller = getattr(_load(f"{__name__}.{module}"), attribute)()
        controller.name = name
    else:
        controller = strategy if isinstance(strategy, Controller) else UserController(strategy)
    return controller.aircraft_for(mission), controller
