"""The loading: the fuel that a flight carries, and the charge that it keeps for its branches."""

from __future__ import annotations

import math
from dataclasses import dataclass

from hemsim.model.arrays import Array
from hemsim.model.mission import Mission
from hemsim.solver.problem import Plan, Prices
from hemsim.stages.floors import Floors


@dataclass(frozen=True, eq=False)
class Loading:
    """All that is settled before take-off, for one strategy. dispatch.py works it out."""

    mission: Mission  # the undisturbed model, with its fuel on board
    final_energy: float  # J per system that the block must leave
    floors: Floors | None = None  # what the branches need at each edge
    may_stop: bool = False  # whether the strategy is to choose how many turbines run
    final_mass: float = math.inf  # the most kg with which its plans may end the block
    prices: Prices | None = None  # of the block's plans, where they count the load too
    ignores_load: bool = False  # whether a plan that did count it could be better
    guess: Plan | None = None  # for the first solve to start from
    plan: Plan | None = None  # the first plan itself, where the load was settled on that
    masses: Array | None = None  # kg at each edge of the last trial
    expects_disturbance: bool = False
    allowance: float = 0.0  # the share by which the floors allow the demand to stray
    fallback: Loading | None = None  # with less allowance, for a solve that finds no plan
    # Contingency fuel is there for a disturbance, provided that it is on board at take-off.
    has_contingency: bool = True
    # The J per system that are kept beyond the need: at the block's end, and at every other edge.
    spare_at_end: float = 0.0
    spare_at_each: float = 0.0
    kept_to_lighten: bool = False  # whether some of that is kept only to burn fuel in its place
    warnings: tuple[str, ...] = ()
    unproved: tuple[str, ...] = ()  # warnings that stand in the way of `ok`
