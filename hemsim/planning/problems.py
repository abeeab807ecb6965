"""A mission as a `Problem`. This is the one place where its settings reach the solver."""

from __future__ import annotations

from hemsim.model.mission import Mission
from hemsim.solver.problem import Prices, Problem, Settings
from hemsim.stages.building import built_once, stages_of
from hemsim.stages.cells import Pack, pack_of
from hemsim.stages.equations import Records
from hemsim.stages.floors import Floors
from hemsim.stages.states import Start

# With branches, this share of the tolerance is left for the charge that is kept beyond their need.
FLOOR_SHARE = 0.5
# A branch starts with no more room at a cell's limits than the flight's own plan left it. So its
# plan aims this much closer to them.
_BRANCH_CLEARANCE = 0.01


def take_off_state(mission: Mission) -> Start:
    """Return the state in which the mission's block starts."""
    return Start(mission.aircraft.takeoff_mass, mission.initial_energy, mission.initial_temperature)


@built_once
def real_cell_of(mission: Mission) -> Pack | None:
    """Return the mission's pack, or None if its battery is plain or it has none."""
    return pack_of(mission.powertrain.battery)


def settings_of(mission: Mission) -> Settings:
    solver = mission.solver
    return Settings(solver.tolerance, solver.max_iterations, solver.schedule_tolerance)


def block_problem(
    mission: Mission, final_energy: float | None = None, floors: Floors | None = None
) -> Problem:
    """Return the problem of flying the block for the mission's objective, with no stops.

    It must leave `final_energy` J in each battery, and keep the branches' `floors`.
    """
    settings = settings_of(mission)
    if mission.reserves.flight or mission.failures:
        settings = settings._replace(tolerance=settings.tolerance * (1 - FLOOR_SHARE))
    return Problem(
        stages_of(mission)[: mission.steps.block],
        take_off_state(mission),
        settings,
        real_cell_of(mission),
        Prices(mission.accounting.energy_price(mission.powertrain)),
        final_energy=final_energy,
        floors=floors,
    )


def branch_problem(
    stages: Records,
    initial: Start,
    settings: Settings,
    pack: Pack | None,
    edge: int = 0,
    floors: Floors | None = None,
) -> Problem:
    """Return the problem of flying a branch for least fuel, from this `edge` of the flight."""
    settings = settings._replace(clearance=_BRANCH_CLEARANCE * settings.clearance)
    return Problem(stages, initial, settings, pack, first_step=edge, floors=floors)
