"""A flight's figures, in the keys and units of `summary.json`."""

from __future__ import annotations

from typing import Any

import numpy as np

from hemsim.model.battery import ZERO_CELSIUS
from hemsim.model.mission import Mission
from hemsim.simulation.constraints import Constraint
from hemsim.simulation.failures import FailureCheck
from hemsim.simulation.record import SolverRecord
from hemsim.simulation.trajectory import Trajectory
from hemsim.simulation.violation import Violation, segment_at, step_middle
from hemsim.simulation.worst_case import BY_MASS, WorstCaseCheck

FORMAT = 1
_OF_WEIGHT = BY_MASS | {"takeoff_mass", "zero_fuel_mass"}


def block_figures(flight: Trajectory) -> dict[str, Any]:
    mission = flight.mission
    return {
        "steps": mission.steps.block,
        "duration_s": mission.flight.duration,
        "distance_km": mission.flight.length(mission.atmosphere.headwind) / 1e3,
        "takeoff_mass_kg": mission.aircraft.takeoff_mass or None,
        "fuel_kg": flight.block_fuel,
        "co2_kg": mission.accounting.fuel_co2 * flight.block_fuel,
        "battery_energy_MJ": flight.block_energy / 1e6,
        "final_soc": flight.final_soc,
    }


def account_figures(flight: Trajectory) -> dict[str, Any]:
    mission, train = flight.mission, flight.mission.powertrain
    accounting = mission.accounting
    used = (*flight.block_use, mission.flight.duration)
    energies = flight.log["energy"]
    later = (energies.item(mission.steps.block) - energies.item(-1)) * train.count
    return {
        "objective": accounting.objective,
        "objective_value": accounting.total(accounting.objective, train, *used),
        "total_energy_MJ": accounting.total("energy", train, *used),
        "total_co2_kg": accounting.total("co2", train, *used),
        "cost": accounting.total("cost", train, *used),
        "currency": accounting.currency or None,
        "reserve_fuel_kg": flight.reserve_fuel,
        "reserve_energy_MJ": later / 1e6,
        "fuel_loaded_kg": mission.aircraft.fuel_mass if mission.aircraft.takeoff_mass else None,
        "block_time_s": mission.flight.duration,
        "turbine_starts": flight.turbine_starts,
    }


def cell_figures(flight: Trajectory) -> dict[str, Any]:
    """Of the block. Each is None where the mission does not give what it needs."""
    train, block, cell = flight.mission.powertrain, flight.mission.steps.block, flight.cell_readings
    rate = hottest = wear = flights = None
    if battery := train.battery:
        rate = max(float(flight.log["battery"][:block].max()), 0.0) * 3600 / battery.new_capacity
        if battery.thermal:
            hottest = float(flight.log["temperature"][: block + 1].max()) - ZERO_CELSIUS
        if life := battery.life:
            discharged = flight.discharged.item(block)
            wear = life.wear_price * discharged
            if discharged > 1e-9 * battery.capacity:
                flights = life.cycles * battery.new_capacity * train.count / discharged
    return {
        "min_cell_voltage_V": float(cell.voltage[:, :block].min()) if cell else None,
        "max_c_rate": rate,
        "max_temperature_C": hottest,
        "wear_cost": wear,
        "flights_per_pack": flights,
    }


def seed_of(mission: Mission) -> int | None:
    """Return the seed that drew the flight's noise, or None if it had no noise."""
    disturbance = mission.disturbance
    return disturbance.seed if disturbance.demand_noise else None


def violation_figures(violation: Violation) -> dict[str, Any]:
    return {
        "limit": violation.limit,
        "time_s": violation.time,
        "amount": violation.amount,
        "unit": violation.unit,
        "key": violation.key,
        "message": violation.message,
        "segment": violation.segment or None,
        "reserve": violation.reserve,
        "failure": violation.failure or None,
        "worst_case": violation.worst_case,
        "leg": violation.leg,
    }


def margin_figures(mission: Mission, table: list[Constraint]) -> dict[str, dict[str, Any]]:
    """The least of each margin, and where that is. An outcome has none to give."""
    figures = {}
    for row in table:
        if row.limit.kind == "outcome":
            continue
        step, timed = int(row.margin.argmin()), len(row.margin) == len(mission.steps) > 1
        figures[row.limit.name] = {
            "name": row.limit.title,
            "margin": row.least / row.limit.si,
            "unit": row.limit.unit,
            "share": row.share if row.scale else None,
            "key": row.key,
            "time_s": float(mission.steps.edge_time[step]) if timed else None,
            "segment": (timed and segment_at(mission, step_middle(mission, step))) or None,
        }
    return figures


def failure_figures(check: FailureCheck) -> dict[str, Any]:
    """Of its critical branch. The times in its margins count from the failure."""
    branch = check.critical
    status = "not_checked" if check.failure.left_out else "ok"
    return {
        "name": check.failure.name,
        "status": "infeasible" if check.violations else status,
        "time_s": branch.time if branch else None,
        "margins": margin_figures(branch.trajectory.mission, branch.table) if branch else {},
        "segment": branch.segment if branch else None,
        "tightest": branch.tightest.limit.name if branch else None,
        "left_out": list(check.failure.left_out),
    }


def worst_case_figures(check: WorstCaseCheck) -> dict[str, Any]:
    """Return its status, and each limit's least margin in its flight or in any of its failures."""
    least: dict[str, Constraint] = {}
    for row in check.constraints:
        if row.limit.name not in least or row.share < least[row.limit.name].share:
            least[row.limit.name] = row
    margins = margin_figures(check.mission, list(least.values()))
    for name, row in least.items():
        margins[name]["failure"] = row.failure or None
    # A limit on mass or lift is a few percent away in any aircraft, and says little of a worst
    # case. So it is named only where it is broken.
    telling = [name for name, row in least.items() if row.least < 0 or name not in _OF_WEIGHT]
    tightest = min(telling, key=lambda name: least[name].share, default=None)
    return {"status": check.status, "margins": margins, "tightest": tightest}


def segment_figures(flight: Trajectory) -> dict[str, Any]:
    """A step that spans two segments is shared between them by time."""
    mission, time, spans = flight.mission, flight.mission.steps.edge_time, flight.mission.spans
    if not spans:
        return {}
    edges = np.array([spans[0].start, *(span.end for span in spans)])
    drawn = (flight.log["energy"][0] - flight.log["energy"]) * mission.powertrain.count
    columns = (
        mission.distance(edges) / 1e3,
        np.interp(edges, time, flight.fuel_used),
        np.interp(edges, time, drawn) / 1e6,
    )
    rows = [
        {
            "name": span.name,
            "start_s": span.start,
            "duration_s": span.end - span.start,
            "distance_km": distance,
            "fuel_kg": fuel,
            "battery_energy_MJ": energy,
        }
        for span, distance, fuel, energy in zip(spans, *np.diff(columns).tolist(), strict=True)
    ]
    block = len(mission.flight.spans)
    groups = {"segments": rows[:block], "reserve_segments": rows[block:]}
    return {name: group for name, group in groups.items() if group}


def solver_figures(flight: Trajectory) -> dict[str, Any]:
    return record_figures(flight.record) if flight.record else {}


def record_figures(record: SolverRecord) -> dict[str, Any]:
    return {
        "predicted_fuel_kg": record.predicted_fuel,
        "solver": {
            "solves": record.solves,
            "iterations": record.iterations,
            "first_solve_s": record.first_solve_time,
            "total_solve_s": record.total_solve_time,
            "max_gap_kg": record.max_gap,
            "proof": record.proof,
            "slowest_solve_s": record.slowest_solve_time,
            "steps_solved_again": record.solved_again,
            "steps_on_plan": record.on_plan,
        },
    }
