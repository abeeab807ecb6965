"""Everything that one run needs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

from hemsim.model.aircraft import Aircraft
from hemsim.model.atmosphere import Atmosphere
from hemsim.model.disturbance import Disturbance
from hemsim.model.flight import Flight, Sampling, Steps, sample
from hemsim.model.powertrain import Powertrain


@dataclass(frozen=True)
class Reserves:
    fuel: float
    final_soc: float | None


@dataclass(frozen=True)
class Simulation:
    step: float
    sampling: Sampling
    replan_interval: float | None


@dataclass(frozen=True)
class PaperSolver:
    eps_rel: float
    eps_abs: float
    penalty_update_interval: int
    max_iterations: int
    penalties: tuple[float, ...]
    balance: Literal["relative", "absolute"]


@dataclass(frozen=True)
class Solver:
    tolerance: float
    max_iterations: int
    demand_margin: float
    paper: PaperSolver


@dataclass(frozen=True)
class Rules:
    """Settings of the rule-based strategies. None means: the one that just uses the battery up."""

    peak_shaving_threshold: float | None
    ecms_price: float | None


@dataclass(frozen=True)
class Mission:
    """A loaded mission. `notes` say what the loader fitted, dropped or assumed."""

    name: str
    aircraft: Aircraft
    powertrain: Powertrain
    flight: Flight
    atmosphere: Atmosphere
    reserves: Reserves
    simulation: Simulation
    solver: Solver
    rules: Rules
    disturbance: Disturbance
    notes: tuple[str, ...] = ()

    @cached_property
    def steps(self) -> Steps:
        return sample(self.flight, self.atmosphere, self.simulation.step, self.simulation.sampling)

    def turbine_only(self) -> Mission:
        """The same flight at the same take-off mass, with no electrical parts."""
        return replace(self, powertrain=self.powertrain.turbine_only())
