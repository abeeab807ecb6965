"""Branches: stages that must be flyable from an edge of the flight.

An edge is the moment between two steps, and the block is the flight without its reserves.
A branch is never part of the objective. It asks only that the flight reach its edge with enough
charge, and light enough. The least charge that will do, F(m) in J from a mass of m kg, is what the
branch draws with its turbines flat out (solver/least_energy.py). So it is a floor on that edge,

    E ≥ F(m).

The reserves are the one branch that leaves the block's last edge. A failure has a branch at each
of its edges, flown by the parts that are left. There may be thousands, so they are handled in
batches, and `floors_at` turns them all into one floor for each edge.

With a real cell F depends on its temperature too, which a branch may also cap. The planner must
then know the slopes of the reserves' F as well, so they join those floors.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hemsim.model.arrays import Array, Indices
from hemsim.model.disturbance import Disturbance
from hemsim.model.failures import Failure
from hemsim.model.mission import Branches, Mission
from hemsim.planning.problems import branch_problem, real_cell_of, settings_of
from hemsim.planning.rest_of_block import carry_back
from hemsim.solver.cells.needs import cell_needs
from hemsim.solver.least_energy import NEED, branch_needs, least_energy
from hemsim.solver.planners import solve
from hemsim.solver.problem import Plan, Settings
from hemsim.solver.rollout import PLAN
from hemsim.stages.building import add_start_fuel, branch_stages, drawn_later, stages_of
from hemsim.stages.cells import Pack
from hemsim.stages.compiling import kernel
from hemsim.stages.dynamics import least_powers, shaft_demands
from hemsim.stages.equations import Records, copy_of
from hemsim.stages.floors import MASS_SLACK, TEMPERATURE_SLACK, Floors
from hemsim.stages.states import Start, States

# About how many steps of branches are held at once, which is some 20 MB.
_BATCH_STEPS = 60_000
# Under a disturbance, a real cell's floors are raised by this share of a full battery, since their
# chords allow for the bend of F in mass but not in temperature.
_BEND_IN_TEMPERATURE = 1e-3
# A chord spans at least this share of the mass either way, so that its slope is not rounding.
_LEAST_CHORD = 1e-6
# The least share of its own change by which a temperature strays. A flat optimum leaves that open.
_LEAST_STRAY = 0.01
# The share of the demand that the floors allow for under an ordinary disturbance.
USUAL_ALLOWANCE = 0.05


@dataclass(eq=False)
class Branch:
    """One branch. With no stages, as where a mission has no reserves, it needs `least` J."""

    edge: int
    stages: Records
    least: float
    settings: Settings
    pack: Pack | None
    floors: Floors | None = None  # of the failures that leave it

    def need(self, mass: float, temperature: float) -> tuple[float, bool]:
        """Return F in J, and whether the branch can be flown from this state with that energy."""
        if self.pack is None or not len(self.stages):
            return self.plain_need(mass)
        (need,) = self.cell_need(Start(mass, 0.0, temperature))
        return min(float(need["energy"]), self.stages["energy_max"].item(0)), bool(need["flyable"])

    def plain_need(self, mass: float) -> tuple[float, bool]:
        """Return `need` for the plain battery that the stages describe."""
        if not len(self.stages):
            return self.least, True
        return least_energy()(self._with_floors, self._rollout, mass)

    def floors_with(self, floors: Floors) -> Floors:
        """Return these floors with its own tangent and cap too, for a plain battery."""
        needs, ends = np.empty(1, NEED), np.array([0, len(self.stages)], np.int64)
        mass = floors.around.mass[self.edge : self.edge + 1]
        branch_needs()(self._with_floors, ends[:1], ends[1:], mass, self._rollout, needs)
        own = Floors.none_around(floors.around)
        lines = own.energy, own.slope, own.per_kelvin, own.mass_max, own.temperature_max
        _include()(np.array([self.edge], np.int64), needs, 0.0, *lines)
        return floors.joined(own)

    def cell_need(self, state: Start) -> Records:
        """Return the one `NEED` of a real cell's branch, around this state."""
        assert self.pack
        offsets = np.array([0, len(self.stages)], np.int64)
        return _needs_of_cells(self.pack, self._with_floors, offsets, np.array([state]))

    def plan(self, start: Start) -> Plan:
        """Return its plan for least fuel. It is made from cold, so one start has one plan."""
        problem = branch_problem(
            self.stages, start, self.settings, self.pack, self.edge, self.floors
        )
        return solve(problem)

    def fuel(self, start: Start) -> float:
        """Return the kg that its plan burns."""
        return start.mass - self.plan(start).final_state.mass

    @cached_property
    def _with_floors(self) -> Records:
        if self.floors is None:
            return self.stages
        stages = copy_of(self.stages)
        self.floors.impose(stages, self.edge)
        return stages

    @cached_property
    def _rollout(self) -> Records:
        return np.empty(len(self.stages), PLAN)


def has_floors(mission: Mission) -> bool:
    """Whether any branch's need takes the form of `Floors`."""
    handover = mission.handover
    if handover and (handover.least_energy or handover.most_temperature < np.inf):
        return True
    if handover and handover.binds_whole_block:
        return True
    return bool(mission.failures or (mission.has_real_cell and mission.reserves.flight))


def reserves_of(
    mission: Mission, stages: Records | None = None, floors: Floors | None = None
) -> Branch:
    """From the whole flight's `stages`. With no reserve segments it is the final charge alone.

    A failure may leave the reserves too, and `floors` then hold there as they do in the block.
    """
    stages, block = stages_of(mission) if stages is None else stages, mission.steps.block
    least = stages["energy_min" if block < len(stages) else "energy_floor"].item(-1)
    return Branch(block, stages[block:], least, settings_of(mission), real_cell_of(mission), floors)


@dataclass(eq=False)
class Batch:
    """One failure's branches from some of its edges."""

    edges: Indices
    steps: Branches
    stages: Records  # branch i is stages[steps.offsets[i] : steps.offsets[i + 1]]
    pack: Pack | None  # the real cell of the batteries that are left, if they have one

    def branch(self, index: int, running: Array, mission: Mission) -> Branch:
        """Return one of them. `running` counts the turbines, since stopped ones must start."""
        edge, (first, last) = int(self.edges[index]), self.steps.offsets[index : index + 2]
        stages, after = self.stages[first:last], self.steps.mission
        fuel = restart_fuel(mission, after, edge, running) if after and len(stages) else 0.0
        if fuel:
            stages = copy_of(stages)
            add_start_fuel(stages[:1], fuel)
        return Branch(edge, stages, 0.0, settings_of(mission), self.pack)

    @cached_property
    def most_fuel(self) -> Array:
        """The kg that each branch would burn with its turbines flat out."""
        after = self.steps.mission
        if after is None:
            return np.zeros(len(self.edges))
        rows, offsets = self.steps.rows, self.steps.offsets
        burnt = np.zeros(len(rows) + 1)
        np.add.accumulate(after.most_fuel[rows], out=burnt[1:])
        return burnt[offsets[1:]] - burnt[offsets[:-1]]


def restart_fuel(mission: Mission, after: Mission, edge: int, running: Array) -> float:
    """The kg that starts the turbines left `after` a failure. At worst, running ones were lost."""
    train = mission.powertrain
    if not (train.stops and edge):
        return 0.0
    stopped = train.turbines - running.item(edge - 1)
    return float(min(stopped, after.powertrain.turbines) * train.stops.start_fuel)


def batches(mission: Mission, failure: Failure) -> Iterable[Batch]:
    """One batch is kept. Several are built again for each pass, so that memory stays bounded."""
    built = mission.cache.built
    if failure not in built:
        edges = mission.edges(failure)
        length = failure.duration / mission.simulation.step + len(failure.segments)
        size = max(int(_BATCH_STEPS / length), 1)
        if len(edges) > size:
            return _build(mission, failure, np.split(edges, range(size, len(edges), size)))
        (built[failure],) = _build(mission, failure, [edges])
    return (built[failure],)


def _build(mission: Mission, failure: Failure, groups: list[Indices]) -> Iterator[Batch]:
    for edges in groups:
        steps = mission.branches(failure, edges)
        keeps_battery = steps.mission is not None and steps.mission.powertrain.battery is not None
        pack = real_cell_of(mission) if keeps_battery else None
        yield Batch(edges, steps, branch_stages(steps), pack)


def needs_of(batch: Batch, states: States) -> Records:
    """What each branch needs, given the flight's state at every edge. See `NEED`."""
    offsets, pack = batch.steps.offsets.astype(np.int64), batch.pack
    if pack:
        return _needs_of_cells(pack, batch.stages, offsets, np.array(states).T[batch.edges])
    needs, scratch = np.empty(len(batch.edges), NEED), np.empty(np.diff(offsets).max(), PLAN)
    masses = states.mass[batch.edges]
    branch_needs()(batch.stages, offsets[:-1], offsets[1:], masses, scratch, needs)
    return needs


def _needs_of_cells(pack: Pack, stages: Records, offsets: Indices, states: Array) -> Records:
    needs, states = np.empty(len(states), NEED), np.ascontiguousarray(states)
    cell_needs()(pack, stages, offsets[:-1], offsets[1:], states, needs)
    return needs


def floors_at(
    mission: Mission, states: States, slack: float = 0.0, with_reserves: bool = True
) -> Floors:
    """The tangents at these states, of whichever branch needs the most at each edge.

    Each is raised by `slack` J. Starting stopped turbines burns fuel, so a branch may be a little
    lighter than the flight. That is allowed for only where F falls with mass, and so is harmful.
    A real cell's reserves are among the branches, unless the caller flies those itself.
    """
    floors = Floors.none_around(states)
    lines = floors.energy, floors.slope, floors.per_kelvin, floors.mass_max, floors.temperature_max
    start_fuel = mission.powertrain.most_start_fuel
    for failure in mission.failures:
        for batch in batches(mission, failure):
            _include()(batch.edges.astype(np.int64), needs_of(batch, states), start_fuel, *lines)

    if with_reserves and mission.has_real_cell and mission.reserves.flight:
        reserves = reserves_of(mission, floors=floors._replace(energy=floors.energy + slack))
        edge = reserves.edge
        _include()(
            np.array([edge], np.int64), reserves.cell_need(states.at(edge)), start_fuel, *lines
        )
        # Heat goes as P², so reserves that start right on the limit would have no multiplier.
        battery = mission.powertrain.battery
        heat = battery.thermal if battery else None
        if heat and max(heat.initial, heat.coolant) < heat.max - TEMPERATURE_SLACK:
            hottest = floors.temperature_max
            hottest[edge] = min(hottest[edge], heat.max - TEMPERATURE_SLACK)
    if mission.handover:  # whatever follows the block is one more branch from its last edge
        need = np.zeros(1, NEED)
        need["energy"], need["temperature_max"] = mission.handover[:2]
        need["mass_max"] = np.inf
        _include()(np.array([mission.steps.block], np.int64), need, start_fuel, *lines)
        if mission.handover.binds_whole_block:
            reserves = reserves_of(mission, floors=floors)
            mass = states.mass.item(reserves.edge)
            final_energy = reserves.least if reserves.pack else reserves.plain_need(mass)[0]
            carry_back(mission, floors, final_energy)
    if not slack:
        return floors
    # A need at the bottom or top of the battery gets no slack, since no plan might then meet it.
    stages, energy = stages_of(mission), floors.energy
    inside = (energy > stages["energy_min"][0]) & (energy + slack < stages["energy_max"][0])
    return floors._replace(energy=np.where(inside, energy + slack, energy))


@kernel(np.empty(0, np.int64), np.empty(0, NEED), 0.0, *[np.empty(0)] * 5)
def _include(
    edges: Indices,
    needs: Records,
    start_fuel: float,
    energy: Array,
    slope: Array,
    per_kelvin: Array,
    mass_max: Array,
    temperature_max: Array,
) -> None:
    """Raise the floors and lower the caps, in place, wherever these branches need that."""
    for index, edge in enumerate(edges):
        need = needs[index]
        needed = need.energy + max(-need.slope, 0.0) * start_fuel
        if needed > energy[edge]:
            energy[edge], slope[edge], per_kelvin[edge] = needed, need.slope, need.per_kelvin
        mass_max[edge] = min(mass_max[edge], need.mass_max * (1 - MASS_SLACK))
        temperature_max[edge] = min(temperature_max[edge], need.temperature_max - TEMPERATURE_SLACK)


def charge_to_keep(mission: Mission, states: States) -> float:
    """Return the least J with which the block can end, given what its branches need.

    A floor before the end counts too, less all that the battery could usefully give after it.
    """
    edge, stages = mission.steps.block, stages_of(mission)
    floors = floors_at(mission, states) if has_floors(mission) else None
    mass, _, temperature = states.at(edge)
    kept, _ = reserves_of(mission, floors=floors).need(mass, temperature)
    if floors is None:
        return kept
    block = copy_of(stages[:edge])
    # The battery gives most where the turbines idle, or where they may be stopped.
    block["load_max"] = 0.0 if mission.powertrain.stops else block["load_min"]
    most = np.maximum(least_powers(block, shaft_demands(block, states.mass[:edge])), 0.0)
    return max(kept, float((floors.energy[1 : edge + 1] - drawn_later(block, most)).max()))


def allowance_for(disturbance: Disturbance) -> float:
    """Return the share of the demand by which the floors allow a disturbed flight to stray.

    It is the disturbance's own likely share, raised to 5% but by no more than ten times. So the
    allowance vanishes with the disturbance.
    """
    share = disturbance.likely_share
    return max(share, min(10 * share, USUAL_ALLOWANCE))


def floors_around(mission: Mission, states: States, slack: float, share: float) -> Floors:
    """Return the chords across every mass that a demand within this `share` of the model's gives.

    The greatest of several convex needs is convex, so a chord lies above them all. A demand that is
    higher by a share e burns at most e times the fuel of turbines flat out. Heat goes as the square
    of power, so the temperature is taken to stray by 2·e of its own change.
    """
    masses, of_usual = states.mass, min(share / USUAL_ALLOWANCE, 1.0)
    spread = share * np.append(0.0, np.cumsum(mission.most_fuel))
    span = spread + _LEAST_CHORD * masses[0]
    travel = np.append(0.0, np.cumsum(np.abs(np.diff(states.temperature))))
    if mission.has_real_cell:
        slack += of_usual * _BEND_IN_TEMPERATURE * stages_of(mission)["energy_max"].item(0)
    light, heavy = (
        floors_at(mission, states._replace(mass=masses + side * span), slack) for side in (-1, 1)
    )
    return heavy._replace(
        energy=(heavy.energy + light.energy) / 2,
        slope=(heavy.energy - light.energy) / np.maximum(2 * span, 1e-300),
        around=states,
        spread=spread,
        temperature_spread=max(2 * share, _LEAST_STRAY) * travel,
    )
