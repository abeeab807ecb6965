"""Part of `make stress`: random missions with failures or real cells, against IPOPT.

    python -m verification.stress.limits failures --count 300
    python -m verification.stress.limits cells --first-seed 17 --count 1 --save FOLDER

hemsim's battery powers are flown again on a separate plant, and so is every branch from the state
that this reaches. IPOPT then solves the same mission, at the same fuel load and with the same
turbines running. It is believed over hemsim only where its own plan flies on that plant.
"""

from __future__ import annotations

import math
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np

import hemsim
from hemsim.model.arrays import Array
from hemsim.report.tables import markdown_table
from verification.common import RESULTS, save_table, tracked
from verification.random_missions.mission_files import cells_draft, failures_draft
from verification.references import program
from verification.references.phases import Phase, Rates, phases_of
from verification.references.plant import Flown, State, fly

DRAFTS = {"failures": failures_draft, "cells": cells_draft}

# A plan may pass a limit by this share of its scale. hemsim fits a quadratic in mass to the power
# of a disc or a rotor, where the separate plant has momentum theory itself.
BREACH, BREACH_IF_FITTED = 1e-7, 1e-4
# IPOPT is trusted to this share of the objective, and with a table only as far as its smooth fit.
REFERENCE_ERROR, REFERENCE_ERROR_IF_FITTED = 1e-6, 1e-4
# A plan of IPOPT's that is to refute hemsim keeps this far inside every limit.
MARGINS = 1e-5, 1e-3
CLOSE, MUST_BE_CLOSE = 1e-3, 0.95

# Limits that no plan tries to keep. They are checked on the flight that results.
_AFTERWARDS = ("fuel", "takeoff_mass", "zero_fuel_mass", "landing_mass")


class Verdict(NamedTuple):
    seed: int
    features: str
    steps: int
    status: str
    reference: str  # IPOPT's status
    above: float  # IPOPT's objective, as a share of it; NaN if there is none to compare with
    fault: str


class Audit(NamedTuple):
    """What the separate plant makes of a plan."""

    objective: float
    size: float  # of the objective, whose terms may differ in sign
    breach: float
    limit: str
    fuel_needed: float  # kg at take-off, for the reserves and every branch; NaN if not known
    overweight: float  # kg past the worst limit on mass or on the tanks


def judge(kind: str, seed: int, strategy: str | None = None) -> Verdict:
    mission = DRAFTS[kind](seed).load()
    result = hemsim.simulate(mission, strategy if mission.powertrain.hybrid else None)
    return Verdict(seed, mission.name, len(mission.steps), result.status, *examine(result))


def examine(result: hemsim.Result) -> tuple[str, float, str]:
    """IPOPT's status, how far hemsim's objective is above IPOPT's, and any fault.

    A strategy that does not claim the optimum need only keep the limits that it says it kept.
    """
    optimal = result.strategy == "admm" or not result.mission.powertrain.hybrid
    if any(not each.limit.startswith(_AFTERWARDS) for each in result.violations):
        return _examine_infeasible(result) if optimal else ("", math.nan, "")
    running, mission = result.trajectory.running, result.mission
    # `admm` plans an automatic load with its split, so that is IPOPT's to choose too. But one that
    # is cut to the tanks is taken as given.
    if result.violations or not mission.aircraft.masses:
        mission = replace(mission, aircraft=replace(mission.aircraft, auto_fuel=False))
    ours = audit(result.mission, running, result.trajectory.log["battery"][:-1])
    if ours.breach > _rounding(mission):
        if result.violations:  # a failure reports only its critical branch
            return _examine_infeasible(result) if optimal else ("", math.nan, "")
        return "", math.nan, f"breaks a limit: {ours.limit}, by {ours.breach:.2g}"
    if not abs(ours.objective - result.objective_value) <= _rounding(mission) * ours.size:
        return "", math.nan, "objective misreported"
    if (fault := _examine_masses(result, ours)) or not optimal:
        return "", math.nan, fault

    answer = program.solve(mission, running)
    if answer.status != "optimal":
        return "failed", math.nan, ""
    above, solver = (ours.objective - answer.objective) / ours.size, result.summary().get("solver")
    if solver and solver.get("proof") != "local":
        rate = Rates.of(mission, None).fuel  # a gap is in kg of fuel
        bound = (
            ours.objective - rate * result.trajectory.record.max_gap - _error(mission) * ours.size
        )
        if answer.objective < bound:
            _, rival = _rival(mission, running)
            if rival and rival.objective < bound:
                return "optimal", above, "false bound"
    return "optimal", above, ""


def _examine_infeasible(result: hemsim.Result) -> tuple[str, float, str]:
    """A local search that finds no split, and warns that this is no proof, is counted apart."""
    status, rival = _rival(result.mission, None)
    if rival and any("not a proof" in warning for warning in result.warnings):
        return "found a split that the local search missed", math.nan, ""
    return status, math.nan, "flyable but called infeasible" if rival else ""


def _rival(mission: hemsim.Mission, running: Array | None) -> tuple[str, Audit | None]:
    """IPOPT's status, and its plan if that keeps every limit on power and on the battery."""
    for margin in MARGINS:
        answer = program.solve(mission, running, margin)
        if answer.status != "optimal":
            return answer.status, None
        aircraft = mission.aircraft
        load = answer.takeoff_mass - aircraft.takeoff_mass + aircraft.fuel_mass
        loaded = mission.with_fuel(load) if aircraft.auto_fuel else mission
        rival = audit(loaded, running, answer.powers, mend=True)
        if rival.breach <= BREACH / 100:
            return "optimal", rival
    return "relaxed", None


def _examine_masses(result: hemsim.Result, ours: Audit) -> str:
    """The fuel load, and the verdict on what is checked afterwards."""
    aircraft = result.mission.aircraft
    doubt = 1e-4 * (10 if _has_real_cell(result.mission) else 1) * ours.fuel_needed + 1e-9
    if math.isnan(ours.fuel_needed):
        return "not checked: IPOPT found no plan for a branch that flies"
    short = ours.fuel_needed - aircraft.fuel_mass
    if aircraft.auto_fuel and abs(short) > doubt:
        return f"fuel load other than what is needed: {-short / ours.fuel_needed:+.2g}"
    over = ours.overweight if aircraft.auto_fuel else max(short, ours.overweight)
    if result.violations and over < -doubt:
        return "flyable but called infeasible"
    return "breaks a limit: fuel or mass" if not result.violations and over > doubt else ""


def audit(
    mission: hemsim.Mission, running: Array | None, powers: Array, mend: bool = False
) -> Audit:
    """Fly these battery powers through the block and the reserves, and then every branch."""
    main, *branches = phases_of(mission, running)
    aircraft, reserves, block = mission.aircraft, mission.reserves, mission.steps.block
    flight = fly(main, State.at_takeoff(aircraft.takeoff_mass, main.pack), powers, mend)
    flights = [
        (main, flight),
        *((each, _survive(each, flight.states[each.edge])) for each in branches),
    ]
    breaches = [
        (each.breach, f"{each.limit} of {phase.name} from edge {phase.edge}")
        for phase, each in flights
    ]
    if main.pack and reserves.final_soc is not None:
        breaches.append((reserves.final_soc - flight.states[-1].soc, "the final charge"))

    landing, rates = flight.states[block].mass, Rates.of(mission, main.pack)
    fuel = aircraft.takeoff_mass - landing
    drawn = main.parts.batteries * (flight.battery * main.conditions.duration)[:block]
    terms = (
        rates.fuel * fuel,
        rates.energy * drawn.sum(),
        rates.wear * drawn.clip(0).sum(),
        rates.fixed,
    )

    needed = flight.fuel + reserves.contingency * fuel + reserves.fuel
    enough = needed if aircraft.auto_fuel else aircraft.fuel_mass
    # With its turbines flat out a branch burns the most, so only some need to be planned.
    hungry = [
        (phase, each.states[0])
        for phase, each in flights[1:]
        if phase.parts.turbines and aircraft.takeoff_mass - each.states[-1].mass > enough
    ]
    if hungry and not mend and max(breaches)[0] <= _rounding(mission):
        # A branch may start with just the charge that it needs, and IPOPT needs some to spare.
        tries = (program.least_fuel(hungry, -spare) for spare in (REFERENCE_ERROR, _error(mission)))
        burnt = next((each for each in tries if each is not None), None)
        before = np.array([aircraft.takeoff_mass - state.mass for _, state in hungry])
        needed = math.nan if burnt is None else max(needed, (before + burnt).max())
    overweight = max(
        value - (math.inf if limit is None else limit)
        for value, limit in (
            (aircraft.takeoff_mass, aircraft.max_takeoff_mass),
            (aircraft.takeoff_mass - aircraft.fuel_mass, aircraft.max_zero_fuel_mass),
            (landing, aircraft.max_landing_mass),
            (aircraft.fuel_mass, aircraft.fuel_capacity),
        )
    )
    return Audit(sum(terms), sum(map(abs, terms)) or 1.0, *max(breaches), needed, overweight)


def _survive(branch: Phase, state: State) -> Flown:
    """By minimum discharge. Charging can overheat a pack, so it is tried without that too."""
    flown = fly(branch, state, np.full(len(branch), -np.inf), mend=True)
    if flown.breach > BREACH and branch.pack and branch.pack.heat:
        idle = fly(branch, state, np.zeros(len(branch)), mend=True)
        return min(flown, idle, key=lambda each: each.breach)
    return flown


def _is_fitted(mission: hemsim.Mission) -> bool:
    return bool(mission.aircraft.rotor or mission.powertrain.fan.propeller)


def _has_real_cell(mission: hemsim.Mission) -> bool:
    battery = mission.powertrain.battery
    return bool(battery and not battery.is_constant)


def _rounding(mission: hemsim.Mission) -> float:
    return BREACH_IF_FITTED if _is_fitted(mission) else BREACH


def _error(mission: hemsim.Mission) -> float:
    fitted = _is_fitted(mission) or _has_real_cell(mission)
    return REFERENCE_ERROR_IF_FITTED if fitted else REFERENCE_ERROR


@click.command()
@click.argument("kind", type=click.Choice(list(DRAFTS)))
@click.option("--count", default=1000, help="How many missions.")
@click.option("--first-seed", default=0)
@click.option("--strategy", help="For the hybrids, in place of admm.")
@click.option("--jobs", type=int, help="How many processes; by default one a core.")
@click.option("--save", type=click.Path(path_type=Path), help="A folder for the first one's files.")
def main(
    kind: str,
    count: int,
    first_seed: int,
    strategy: str | None,
    jobs: int | None,
    save: Path | None,
) -> None:
    """Exits 1 on any fault, or if too few missions come close to IPOPT."""
    if save:
        DRAFTS[kind](first_seed).save(save)
    hemsim.simulate(DRAFTS[kind](first_seed).load())  # compile once, before the workers start
    with ProcessPoolExecutor(jobs) as pool:
        judged = pool.map(
            partial(judge, kind, strategy=strategy), range(first_seed, first_seed + count)
        )
        verdicts = list(tracked(judged, count, "missions"))
    save_table(RESULTS / f"{kind}.csv", Verdict._fields, verdicts)

    groups = {"all": verdicts}
    for word in sorted({word for each in verdicts for word in each.features.split()}):
        groups[word] = [each for each in verdicts if word in each.features.split()]
    header = "Missions", "Count", "Flown", "Converged", "Compared", "Within 0.1%", "Worst"
    print(markdown_table(header, [_row(*group) for group in groups.items()]))
    for (status, reference), number in sorted(Counter(each[3:5] for each in verdicts).items()):
        print(f"hemsim {status}, IPOPT {reference or 'not asked'}: {number}")
    faults = [each for each in verdicts if each.fault]
    print(
        *(f"Seed {each.seed}: {each.fault}" for each in faults), f"{len(faults)} faults", sep="\n"
    )
    compared = [each.above for each in verdicts if not math.isnan(each.above)]
    if faults or sum(above <= CLOSE for above in compared) < MUST_BE_CLOSE * len(compared):
        raise SystemExit(f"FAILED: see {RESULTS / f'{kind}.csv'}")


def _row(name: str, group: list[Verdict]) -> list[str]:
    flown = [each for each in group if each.status != "infeasible"]
    above = [each.above for each in flown if not math.isnan(each.above)]
    converged, close = sum(each.status == "ok" for each in flown), sum(x <= CLOSE for x in above)
    counts = len(group), len(flown), converged, len(above), close
    return [name, *map(str, counts), f"{max(above):.4%}" if above else ""]


if __name__ == "__main__":
    main()
