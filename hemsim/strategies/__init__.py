"""The ways of splitting power, behind the `Strategy` protocol."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

from hemsim.errors import InputError, quoted, suggest

if TYPE_CHECKING:
    from hemsim.strategies.protocol import Strategy

# Modules by name, so that listing the strategies does not import Numba.
_CLASSES = {
    "admm": "mpc.Admm",
    "admm-paper": "mpc.AdmmPaper",
    "constant-mass": "mpc.ConstantMass",
    "open-loop": "open_loop.OpenLoop",
    "cdcs": "cdcs.Cdcs",
    "peak-shaving": "peak_shaving.PeakShaving",
    "ecms": "ecms.Ecms",
    "conventional": "conventional.Conventional",
}
NAMES = tuple(_CLASSES)


def known_name(name: str) -> str:
    """The strategy's own spelling of `name`."""
    spelt = name.strip().lower().replace("_", "-")
    if spelt not in _CLASSES:
        raise InputError(f"unknown strategy {quoted(name)}; {suggest(spelt, NAMES)}")
    return spelt


def create(name: str) -> Strategy:
    module, _, attribute = _CLASSES[known_name(name)].partition(".")
    strategy: Strategy = getattr(import_module(f"{__name__}.{module}"), attribute)()
    return strategy
