"""Part of `make stress`: random problems with turbine stops, against enumeration and SCIP."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import click
import numpy as np

import hemsim
from hemsim.model.arrays import Array
from hemsim.model.maps import Map
from hemsim.model.turbine import Stops
from hemsim.report.tables import markdown_table
from hemsim.solver import INFEASIBLE
from hemsim.solver.convex import ConvexSolver
from hemsim.stages.building import build_stages
from verification.common import RESULTS, save_table, tracked
from verification.random_missions.power_splits import Dice
from verification.random_missions.whole_flights import random_operation
from verification.references import conic, mixed_integer
from verification.references.physics import Case, fly
from verification.stress.power_split import BREACH

CLOSE, MUST_BE_CLOSE = 1e-3, 0.95
_MOST_SCHEDULES = 20_000


class Verdict(NamedTuple):
    seed: int
    features: str
    steps: int
    status: str
    starts: int
    gap: float  # as a share of the cost
    above: float  # the optimum, likewise; NaN if there is none to compare with
    judge: str
    fault: str


def random_stops(seed: int, most_steps: int) -> hemsim.Mission:
    """With a battery that can carry part of the flight, and turbines that cost fuel to turn."""
    dice, mission = Dice(seed + 2**33), random_operation(seed)
    train, duration = mission.powertrain, mission.flight.duration
    if not train.hybrid:
        return random_stops(seed + 10**6, most_steps)
    step = duration / dice.even(0.3 * most_steps, most_steps - len(mission.flight.spans) / 2)
    mission = replace(
        mission,
        aircraft=replace(
            mission.aircraft, auto_fuel=False, fuel_mass=mission.aircraft.takeoff_mass
        ),
        reserves=replace(mission.reserves, flight=None),
        simulation=replace(mission.simulation, step=step),
    )
    shaft = np.abs(mission.drive_power_at(mission.aircraft.takeoff_mass)) / train.fan.efficiency
    peak, mean, cycling = float(shaft.max()), float(shaft.mean()), dice.chance(0.4)
    low, high = train.battery.soc_range
    usable = mean * duration * (dice.spread(0.08, 0.3) if cycling else dice.spread(0.15, 1.2))
    battery = replace(
        train.battery,
        capacity=usable / (high - low),
        loss_factor=bool(train.battery.loss_factor) * dice.spread(0.005, 0.15) / peak,
        max_charge_power=mean * dice.spread(0.5, 2) if cycling else train.battery.max_charge_power,
        max_discharge_power=peak * dice.even(0.6, 2),
    )
    most = peak * max(dice.even(0.8, 1.5), 1.1 * train.series)
    motor = replace(train.motor, power_range=(-peak * bool(battery.max_charge_power), most))
    rating, fuel = max(train.turbine.power_range[1], 1.3 * peak * cycling), train.turbine.fuel_map
    fuel = Map(fuel.linear * rating * dice.spread(0.03, 0.35), fuel.linear, fuel.quadratic)
    turbine = replace(
        train.turbine, power_range=(train.turbine.power_range[0], rating), fuel_map=fuel
    )
    above = float(np.quantile(mission.steps.altitude, dice.even(0, 0.5)))
    stops = Stops(
        start_fuel=fuel.constant * duration * dice.maybe(0.85, 0.003, 0.15),
        min_time=duration * dice.maybe(0.8, 0.02, 0.25),
        above=above if dice.chance(0.2) else None,
        shared_bus=train.series and train.count > 1 and dice.chance(0.7),
    )
    features = {
        "series": train.series,
        "cycling": cycling,
        "shared-bus": stops.shared_bus,
        "priced": "priced" in mission.name,
    }
    return replace(
        mission,
        name=" ".join(name for name, present in features.items() if present),
        powertrain=replace(train, battery=battery, motor=motor, turbine=turbine, stops=stops),
    )


def _start_flows(mission: hemsim.Mission, running: Array) -> Array:
    train = mission.powertrain
    burnt = np.maximum(np.diff(running, prepend=train.count), 0) * train.stops.start_fuel
    return burnt / (train.count * mission.steps.durations)


def _case(mission: hemsim.Mission, running: Array) -> Case:
    case = Case.of(mission, running)
    case.fuel[0] += _start_flows(mission, running)
    return case


def _schedules(mission: hemsim.Mission) -> Iterator[tuple[int, ...]]:
    allowed, times = mixed_integer.choices(mission), mission.steps.edge_time.tolist()
    wait = mission.powertrain.stops.min_time * (1 - 1e-9)

    def after(so_far: tuple[int, ...], last: int, changed: float) -> Iterator[tuple[int, ...]]:
        if len(so_far) == len(allowed):
            yield so_far
            return
        now = times[len(so_far)]
        for count in allowed[len(so_far)]:
            if count == last or now - changed >= wait:
                yield from after((*so_far, count), count, changed if count == last else now)

    return after((), _count_before(mission), -math.inf)


def _count_before(mission: hemsim.Mission) -> int:
    """All run before the first step, unless that step pins them off."""
    return max(mixed_integer.choices(mission)[0])


def _by_enumeration(mission: hemsim.Mission) -> tuple[bool, Array | None]:
    """Whether the schedules are few enough, and the best. The convex solver is checked apart."""
    schedules = list(itertools.islice(_schedules(mission), _MOST_SCHEDULES))
    if len(schedules) == _MOST_SCHEDULES:
        return False, None
    count, steps = mission.powertrain.count, np.arange(len(mission.steps))
    modes = np.stack([build_stages(mission, 0.0 * steps + each) for each in range(count + 1)])
    best, least, price = None, math.inf, Case.of(mission).price
    for running in map(np.array, schedules):
        stages = modes[running, steps]
        stages["fuel"]["constant"] += _start_flows(mission, running)
        solver = ConvexSolver(stages, 1e-8, 200, price / count)
        status = solver.solve(mission.aircraft.takeoff_mass, mission.initial_energy).status
        if status != INFEASIBLE and solver.cost() < least:
            best, least = running, solver.cost()
    return True, best


def _solve_apart(seed: int, most_steps: int) -> mixed_integer.Answer:
    return mixed_integer.solve(random_stops(seed, most_steps), seconds=30)


def _by_scip(seed: int, most_steps: int) -> mixed_integer.Answer:
    """In a process of its own, since SCIP now and then crashes."""
    try:
        with ProcessPoolExecutor(1) as apart:
            return apart.submit(_solve_apart, seed, most_steps).result()
    except BrokenExecutor:
        return mixed_integer.Answer("failed")


def judge(seed: int, most_steps: int = 30) -> Verdict:
    mission = random_stops(seed, most_steps)
    result = hemsim.simulate(mission)
    (few, best), name = _by_enumeration(mission), "enumeration"
    if not few:
        answer = _by_scip(seed, most_steps)
        name, best = "failed" if answer.status == "failed" else "SCIP", answer.running
    gap, above, fault = examine(result, best)
    starts, steps = result.trajectory.turbine_starts, len(mission.steps)
    return Verdict(seed, mission.name, steps, result.status, starts, gap, above, name, fault)


def examine(result: hemsim.Result, best: Array | None) -> tuple[float, float, str]:
    """The stated gap, the distance above the schedule `best`, and any fault."""
    mission, running, rival = result.mission, result.trajectory.running, math.nan
    if best is not None and (answer := conic.optimum(_case(mission, best))).status == "optimal":
        # The relaxation may waste fuel to lose weight, so only a plan that flies counts.
        flown = fly(_case(mission, best), answer.powers, mend=True)
        rival = flown.cost if flown.breach <= 100 * BREACH else math.nan
    if result.violations:
        return math.nan, math.nan, "" if math.isnan(rival) else "flyable but called infeasible"
    case, train = _case(mission, running), mission.powertrain
    ours = fly(case, result.trajectory.log["battery"][:-1])
    size = max(ours.fuel + abs(ours.cost - ours.fuel), 1e-2 * case.fuel_scale)
    before = _count_before(mission)
    changes = mission.steps.edge_time[np.flatnonzero(np.diff(running, prepend=before))]
    faults = {
        "plan breaks a limit": ours.breach > BREACH,
        "fuel misreported": abs(ours.fuel - result.fuel_kg) > 1e-9 * size,
        "breaks min_time": (np.diff(changes) < train.stops.min_time * (1 - 1e-9)).any(),
        "count not allowed": not all(
            map(list.__contains__, mixed_integer.choices(mission), running)
        ),
        "false bound": ours.cost - result.trajectory.record.max_gap > rival + 1e-6 * size,
    }
    fault = next((name for name, found in faults.items() if found), "")
    return result.trajectory.record.max_gap / size, (ours.cost - rival) / size, fault


@click.command()
@click.option("--count", default=640, help="How many problems.")
@click.option("--first-seed", default=0)
@click.option("--most-steps", default=30)
@click.option("--jobs", type=int, help="How many processes; by default one a core.")
def main(count: int, first_seed: int, most_steps: int, jobs: int | None) -> None:
    hemsim.simulate(random_stops(first_seed, 8))  # compile once, before the workers start
    with ProcessPoolExecutor(jobs) as pool:
        judged = pool.map(judge, range(first_seed, first_seed + count), [most_steps] * count)
        verdicts = list(tracked(judged, count, "problems"))
    save_table(RESULTS / "stops.csv", Verdict._fields, verdicts)
    checked = [each for each in verdicts if not math.isnan(each.above)]
    groups = {"all": checked}
    for word in ("cycling", "shared-bus", "priced"):
        groups[word] = [each for each in checked if word in each.features]
    for name in ("enumeration", "SCIP"):
        groups[f"by {name}"] = [each for each in checked if each.judge == name]
    header = (
        "Problems",
        "Flown and checked",
        "Within 0.1%",
        "Worst",
        "Proved to 0.5%",
        "Widest gap",
    )
    print(markdown_table(header, [_row(name, group) for name, group in groups.items() if group]))
    faults = sum(bool(each.fault) for each in verdicts)
    infeasible = sum(each.status == "infeasible" for each in verdicts)
    print(
        f"{infeasible} infeasible, {count - infeasible - len(checked)} unchecked, {faults} faults"
    )
    if faults or sum(each.above <= CLOSE for each in checked) < MUST_BE_CLOSE * len(checked):
        raise SystemExit(f"FAILED: see {RESULTS / 'stops.csv'}")


def _row(name: str, group: list[Verdict]) -> list[str]:
    close, proved = (
        sum(each.above <= CLOSE for each in group),
        sum(each.status == "ok" for each in group),
    )
    worst, widest = max(each.above for each in group), max(each.gap for each in group)
    return [name, str(len(group)), str(close), f"{worst:.3%}", str(proved), f"{widest:.2%}"]


if __name__ == "__main__":
    main()
