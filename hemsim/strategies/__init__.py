"""The ways of splitting power between turbine and battery, by name.

names        the name and the class of each built-in one
protocol     what a strategy is, and what it may know
mpc          those that optimise: model predictive control and its variants
margins      the margin on demand that those can keep
rules        those that follow a rule: CDCS, peak shaving, ECMS and the turbine alone
own          a user's own, named as module:Class
"""

from __future__ import annotations

from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING

from hemsim.errors import InputError, quoted, suggest
from hemsim.strategies import own
from hemsim.strategies.names import CLASSES, HINDSIGHT, LEAST_LOAD, NAMES, REFERENCE

if TYPE_CHECKING:
    from hemsim.model.mission import Mission
    from hemsim.strategies.protocol import Policy, Strategy

__all__ = [
    "HINDSIGHT",
    "LEAST_LOAD",
    "NAMES",
    "REFERENCE",
    "assign",
    "default_strategy",
    "is_reference",
    "known_name",
]

_load = cache(import_module)


def known_name(name: str) -> str:
    """Return the strategy's own spelling of `name`. A user's class is imported, to check it."""
    if own.is_own(name):
        own.class_named(name.strip())
        return name.strip()
    spelt = name.strip().lower().replace("_", "-")
    if spelt not in NAMES:
        raise InputError(f"unknown strategy {quoted(name)}; {suggest(spelt, NAMES)}")
    return spelt


def is_reference(strategy: str | Strategy | None) -> bool:
    """Return whether this names the reference, which is another aircraft."""
    return isinstance(strategy, str) and known_name(strategy) == REFERENCE


def default_strategy(mission: Mission) -> str:
    return "conventional" if mission.powertrain.topology == "conventional" else "admm"


def assign(mission: Mission, strategy: str | Strategy | None) -> tuple[Mission, Policy]:
    """The mission as this strategy flies it, and the strategy as a policy."""
    from hemsim.strategies.protocol import Policy, UserPolicy

    policy: Policy
    if isinstance(strategy, str) and own.is_own(strategy):
        policy = UserPolicy(own.make(strategy.strip()), known_name(strategy))
    elif strategy is None or isinstance(strategy, str):
        name = kind = default_strategy(mission) if strategy is None else known_name(strategy)
        if name == REFERENCE:
            if mission.reference is None:
                raise InputError(
                    f"{mission.name} has no reference aircraft to fly; "
                    "add reference: the path of its mission, or its aircraft and powertrain"
                )
            mission = mission.reference
            kind = default_strategy(mission)
        module, _, attribute = CLASSES[kind].partition(".")
        policy = getattr(_load(f"{__name__}.{module}"), attribute)()
        policy.name = name
    elif isinstance(strategy, Policy):
        policy = strategy
    else:
        own.check(strategy, getattr(strategy, "__name__", type(strategy).__name__))
        policy = UserPolicy(strategy)
    return policy.aircraft_for(mission), policy
