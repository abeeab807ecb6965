"""A mission with a worst case as one nonconvex program, solved by IPOPT.

The objective is that of the model's own flight. From each edge of its block leaves one more flight:
the worst-case aircraft, through the rest of the block, the reserves and every later failure. That
flight starts at the model's mass plus any difference in zero-fuel mass, at its state of charge less
`soc_error`, and at its temperature. It has a power split of its own, and it only has to exist.

So the worst case is recognised at once, where a controller would fly a step before it knew. Nor is
any fuel loaded for it. Both make the optimum a lower bound on hemsim's objective. The program grows
as the square of the steps, and so suits only a coarse grid.
"""

from __future__ import annotations

from dataclasses import replace

import casadi as ca
import numpy as np

from hemsim.model.arrays import Array
from hemsim.model.mission import Mission
from verification.references.phases import Conditions, Phase, phases_of
from verification.references.plant import State, fly
from verification.references.program import Answer, Program, add_flight, add_phase, first_guess

_TOLERANCE = 1e-8


def solve(mission: Mission) -> Answer:
    """Return the best flight of the model from which the worst case can always finish."""
    program, aircraft, worst = Program(), mission.aircraft, mission.worst_case
    phases = phases_of(mission)
    flight = add_flight(program, mission, phases, aircraft.takeoff_mass - aircraft.fuel_mass)

    heavier = worst.aircraft.takeoff_mass - aircraft.takeoff_mass
    hardest = _hardest_phases(mission, phases)
    first = State.at_takeoff(worst.aircraft.takeoff_mass, hardest[0].pack)
    guess = first_guess(hardest[0], first)
    for edge in range(mission.steps.block + 1):
        mass, soc, temperature = (states[edge] for states in flight.path[:3])
        start = State(mass + heavier, soc - worst.disturbance.soc_error, temperature)
        _add_rest_of_flight(program, mission, hardest, edge, start, guess.states)

    solved = program.solver(flight.objective / flight.scale, _TOLERANCE)()
    objective, mass = solved.value(ca.vertcat(flight.objective, flight.path.mass[0])).tolist()
    return Answer(solved.status, objective, mass, solved.value(flight.path.battery), solved.seconds)


def _hardest_phases(mission: Mission, phases: list[Phase]) -> list[Phase]:
    """Return the worst case's flight and branches, beside the model's own `phases`.

    Its block has the most demand that the bound allows. Burning fuel would help it, so it loses
    mass only as the model does with the least demand, and with the weaker of the two turbines.
    """
    worst, block = mission.worst_case, mission.steps.block
    bounds = np.where(np.arange(len(phases[0])) < block, worst.disturbance.demand_bias, 0.0)
    hardest = []
    for index, (own, theirs) in enumerate(zip(phases, phases_of(worst), strict=True)):
        doubt = bounds if index == 0 else np.zeros(len(own))
        most = np.minimum(own.conditions.most, theirs.conditions.most)
        slowest = replace(own, conditions=own.conditions._replace(doubt=-doubt, most=most))
        burns = _most_burnt(slowest, worst.aircraft.takeoff_mass)
        conditions = theirs.conditions._replace(doubt=doubt)
        hardest.append(replace(theirs, conditions=conditions, burns=burns))
    return hardest


def _most_burnt(phase: Phase, mass: float) -> Array:
    """Return the kg that each step burns under minimum discharge, from this mass in kg.

    It is taken with room in the battery, so that turbines with power to spare charge it.
    """
    state = State.at_takeoff(mass, phase.pack)._replace(soc=phase.min_soc)
    return np.array(
        [fly(_steps(phase, k, k + 1), state, [-np.inf], mend=True).fuel for k in range(len(phase))]
    )


def _steps(phase: Phase, first: int, end: int | None = None) -> Phase:
    """Return the part of a phase that runs from one step up to another."""
    conditions = Conditions(*(each[first:end] for each in phase.conditions))
    burns = None if phase.burns is None else phase.burns[first:end]
    return replace(phase, conditions=conditions, burns=burns)


def _add_rest_of_flight(
    program: Program,
    mission: Mission,
    phases: list[Phase],
    edge: int,
    start: State,
    guesses: list[State],
) -> None:
    """Require that these phases can be flown from this edge on. `guesses` has a state for each."""
    main, states = phases[0], {edge: start}
    if edge < len(main):
        rest = _steps(main, edge)
        path = add_phase(program, rest, start, first_guess(rest, guesses[edge]), None)
        for step in range(1, len(rest) + 1):
            states[edge + step] = State(*(each[step] for each in path[:3]))
    if main.pack:
        program.require(start.soc - main.min_soc)
        program.require(states[len(main)].soc - (mission.reserves.final_soc or 0.0))

    for branch in phases[1:]:
        if branch.edge < edge:
            continue
        state = states[branch.edge]
        if branch.pack and branch.min_soc > main.min_soc:
            program.require(state.soc - branch.min_soc)
        add_phase(program, branch, state, first_guess(branch, guesses[branch.edge]), None)
