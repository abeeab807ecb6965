"""The loading: the fuel that a flight carries, and the charge that it keeps for its branches."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from hemsim.model.arrays import Array
from hemsim.model.mission import Mission
from hemsim.planning.commitment import FLOOR_SLACK
from hemsim.planning.guard import Guard
from hemsim.planning.problems import FLOOR_SHARE
from hemsim.simulation.trajectory import Trajectory
from hemsim.simulation.worst_case import WorstCaseCheck
from hemsim.solver.problem import Plan, Prices
from hemsim.stages.floors import Floors
from hemsim.strategies.protocol import Policy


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
    # Contingency fuel is there for a disturbance, provided that a trial showed it to be on board.
    has_contingency: bool = False
    # The J per system that are kept beyond the need: at the block's end, and at every other edge.
    spare_at_end: float = 0.0
    spare_at_each: float = 0.0
    kept_to_lighten: bool = False  # whether some of that is kept only to burn fuel in its place
    # With a worst case: its safety filter, the floors that a plan keeps for it, and its verdict.
    guard: Guard | None = None
    worst_case_floors: Floors | None = None
    worst_case: WorstCaseCheck | None = None
    keeps_aims: bool = True  # those of the mission's handover, which a fallback gives up
    replan_interval: float | None = None  # s, in place of the mission's own
    warnings: tuple[str, ...] = ()
    unproved: tuple[str, ...] = ()  # warnings that stand in the way of `ok`


def count_spare_charge(flight: Trajectory, loading: Loading, policy: Policy) -> None:
    """Widen a flight's duality gap by what the charge kept beyond its need may cost.

    The plan is proved only against its floors. The optimum is convex in a floor, and its slope is
    the fall of the costate λ across that edge. So an excess of x J costs at most
    n·x·(λ_i − λ_{i+1}) kg. After the last step, λ is the objective's own price of energy.
    """
    mission, record = flight.mission, flight.record
    at_end, at_each = loading.spare_at_end, loading.spare_at_each
    if record is None or not (at_end or at_each) or record.unplanned:
        return
    if record.scheduled:  # whose bound already covers FLOOR_SLACK
        covered = FLOOR_SLACK * flight.stages["energy_max"].item(0)
        if loading.kept_to_lighten or max(at_end, at_each) > covered:
            flight.unproved.append(
                "The schedule is proved only for the charge that it keeps for the reserves and "
                "failures, which is more than they need. See reserves.segments and failures."
            )
        return
    prices = loading.prices or Prices(policy.energy_price(mission))
    cost_per_system = at_end * max(record.prices[-1] - prices.energy, 0.0)
    if at_each:
        falls = np.maximum(-np.diff([*record.prices, prices.energy]), 0.0)
        cost_per_system += at_each * falls.sum()
    gap = float(prices.scale * mission.powertrain.count * cost_per_system)
    record.max_gap += gap
    cost = flight.block_fuel + abs(policy.energy_price(mission) * flight.block_energy)
    if gap > FLOOR_SHARE * mission.solver.tolerance * cost:
        record.unconverged += 1
