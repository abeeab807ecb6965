"""Part of `make stress`: the worst case's guarantee, on random missions with every feature.

python -m verification.stress.worst_case
python -m verification.stress.worst_case --first-seed 17 --count 1 --save FOLDER

Where the worst case's status is `ok`, no aircraft between it and the model may break a limit, on
any seed whose noise stays within the bound. The same aircraft are flown without `worst_case` too,
which shows how many of them put the guarantee to a real test. All of it uses hemsim's public names.
"""

from __future__ import annotations

import tempfile
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np
import yaml

import hemsim
from verification.random_missions.mixed import HYBRIDS
from verification.random_missions.worst_cases import doubted_draft
from verification.references.phases import Rates
from verification.stress.properties import MASS_ROUNDING, UNPLANNED_LIMITS
from verification.stress.running import crash_text, exit_on_failure, print_counts, verdicts_of

STRATEGIES = ("admm", "least-load", "cdcs")
# On the seeds that this divides, the worst case is made as severe as can just be flown.
_TIGHT_EVERY = 4
# Its severity is sought up to this many times the drawn one, to 1 part in 2 ** _HALVINGS of that.
_MOST_SEVERITY, _HALVINGS = 3.0, 8
# A demand within this share of the bound is on it.
_ROUNDING = 1e-12
# An `actual` that equals the model may move the objective by this share, which is rounding.
_SAME = 1e-9


class Verdict(NamedTuple):
    """What one seed showed."""

    seed: int
    features: list[str]
    counts: Counter[str]  # of what was flown and compared
    faults: list[str]


class Examination:
    """One seed's mission, saved in a folder, and what its flights have shown so far."""

    def __init__(self, seed: int, folder: Path) -> None:
        self.doubted = doubted_draft(seed)
        self.draft = self.doubted.draft
        self.path = self.draft.save(folder)
        is_hybrid = self.draft.keys["powertrain"]["topology"] in HYBRIDS
        self.strategies = STRATEGIES if is_hybrid else (None,)
        self.counts: Counter[str] = Counter()
        self.faults: list[str] = []
        if seed % _TIGHT_EVERY == 0:
            self._tighten()
        self.worst_case = self.doubted.worst_case()
        drawn = dict(self.doubted.aircraft())
        self.actuals = {name: keys for name, keys in drawn.items() if self._is_within_bound(keys)}
        self.counts["aircraft whose noise passed the bound"] = len(drawn) - len(self.actuals)

    def load(self, *changes: Mapping[str, Any]) -> hemsim.Mission:
        merged = {key: value for each in changes for key, value in each.items()}
        return hemsim.load_mission(self.path, merged)

    def _tighten(self) -> None:
        """Find by bisection the most severe worst case that the first strategy can fly."""
        flyable, too_severe = 0.0, _MOST_SEVERITY
        for _ in range(_HALVINGS):
            self.doubted.severity = (flyable + too_severe) / 2
            result = hemsim.simulate(self.load(self.doubted.worst_case()), self.strategies[0])
            if _is_covered(result):
                flyable = self.doubted.severity
            else:
                too_severe = self.doubted.severity
        self.doubted.severity = flyable or too_severe
        if flyable and too_severe < _MOST_SEVERITY:
            self.draft.features.append("tight")

    def _is_within_bound(self, actual: Mapping[str, Any]) -> bool:
        flown = self.load(actual).actual
        factors = flown.disturbance.demand_factors(flown.steps.durations[: flown.steps.block])
        return bool(np.abs(factors - 1).max() <= self.doubted.bound + _ROUNDING)

    def run(self) -> None:
        """Check every property that applies."""
        model = self.load(self.worst_case)
        plants = {name: self.load(self.worst_case, keys) for name, keys in self.actuals.items()}
        flights: dict[str | None, dict[str, hemsim.Result]] = {}
        for strategy in self.strategies:
            controller = hemsim.Controller(model, strategy)
            calm = _fly(model, controller)
            if strategy == self.strategies[0]:
                self._check_equal_actual(calm)
            if _is_covered(calm):
                self._check_calm(calm, strategy)
                flights[strategy] = {name: _fly(each, controller) for name, each in plants.items()}
                self._check_guarantee(flights[strategy])
        if flights:
            self.counts["missions whose worst case can be flown"] = 1
            self._fly_without_worst_case(next(iter(flights)))
        if "admm" in flights:
            name = list(plants)[-1]
            self._check_hindsight(name, [each[name] for each in flights.values()])

    def _check_calm(self, calm: hemsim.Result, strategy: str | None) -> None:
        """The model's own flight is `ok`, unless it is not proved without a worst case either.

        A schedule of stops cannot always be proved, so those flights are counted apart.
        """
        self.counts["calm flights"] += 1
        if calm.status == "ok":
            return
        if calm.status == "not_converged" and self._is_hard_to_prove(strategy):
            self.counts["calm flights that are not proved, with or without a worst case"] += 1
            return
        if calm.status == "not_converged" and "stops" in self.draft.features:
            self.counts["calm flights with stops that are not proved only with a worst case"] += 1
            return
        self.faults.append(f"calm: {calm.strategy} is {calm.status} {_broken(calm)}")

    def _is_hard_to_prove(self, strategy: str | None) -> bool:
        return hemsim.simulate(self.load(), strategy).status == "not_converged"

    def _check_equal_actual(self, calm: hemsim.Result) -> None:
        """An `actual` that repeats a value of the model changes nothing in a flight that works."""
        if calm.status == "infeasible":  # the inner loop may then help
            return
        same = {f"actual.{each.key}": each.at(0.0) for each in self.doubted.doubts}
        other = hemsim.simulate(self.load(self.worst_case, same), self.strategies[0])
        self.counts["flights whose actual is the model"] += 1
        before, after = calm.objective_value, other.objective_value
        if other.status != calm.status or abs(after - before) > _SAME * abs(before):
            change = f"{calm.status} at {before!r} becomes {other.status} at {after!r}"
            self.faults.append(f"equal actual: {change}")

    def _check_guarantee(self, flights: Mapping[str, hemsim.Result]) -> None:
        for name, result in flights.items():
            self.counts["flights under the guarantee"] += 1
            if result.violations:
                self.counts["of which broke a limit"] += 1
                self.faults.append(f"guarantee: {result.strategy} on {name}: {_broken(result)}")

    def _fly_without_worst_case(self, strategy: str | None) -> None:
        """Count the same aircraft's broken limits where the controller has no worst case."""
        controller = hemsim.Controller(self.load(), strategy)
        flights = [_fly(self.load(keys), controller) for keys in self.actuals.values()]
        broken = sum(1 for each in flights if each.violations)
        self.counts["flights without a worst case"] += len(flights)
        self.counts["of which broke a limit without it"] += broken
        if broken:
            self.counts["missions that break a limit without a worst case"] = 1

    def _check_hindsight(self, name: str, flights: list[hemsim.Result]) -> None:
        """No flight of this aircraft with the load of `admm` beats a proved one in hindsight."""
        best = hemsim.simulate(self.load(self.worst_case, self.actuals[name]), "hindsight")
        summary = best.summary()
        if summary["solver"]["proof"] != "global" or best.status != "ok":
            self._check_hindsight_flies(best, flights[0])
            return
        if (
            self.draft.keys.get("aircraft", {}).get("fuel_mass") == "auto"
        ):  # the other strategies have loads of their own
            load = {"aircraft.fuel_mass": f"{summary['fuel_loaded_kg']!r} kg"}
            loaded = self.load(self.actuals[name], load)
            flights = [flights[0], *(hemsim.simulate(loaded, each) for each in STRATEGIES)]

        gap = summary["solver"]["max_gap_kg"] + MASS_ROUNDING * self.draft.mass
        least = best.objective_value - gap * Rates.of(best.mission, None).fuel
        for rival in flights:
            if rival.violations:
                continue
            self.counts["comparisons with hindsight"] += 1
            if rival.objective_value < least:
                figures = f"{rival.objective_value!r} against {best.objective_value!r}"
                self.faults.append(f"hindsight: {rival.strategy} beats it on {name}: {figures}")

    def _check_hindsight_flies(self, best: hemsim.Result, admm: hemsim.Result) -> None:
        """Where `admm` keeps every limit, hindsight keeps those that a plan looks at."""
        planned = {each.limit for each in best.violations} - UNPLANNED_LIMITS
        if planned and not admm.violations:
            self.faults.append(f"hindsight: it breaks {_broken(best)}, and admm does not")


def _fly(mission: hemsim.Mission, controller: hemsim.Controller) -> hemsim.Result:
    """Return the flight of this mission's plant, under a controller that is already loaded."""
    controller.reset()
    plant = hemsim.Plant(mission, controller)
    measurement = plant.reset()
    while not plant.done:
        measurement = plant.step(controller.step(measurement))
    return plant.result()


def _is_covered(result: hemsim.Result) -> bool:
    return result.summary()["worst_case"]["status"] == "ok"


def _broken(result: hemsim.Result) -> str:
    """Return each broken limit in a few words."""
    found = result.summary()["violations"]
    return ", ".join(
        f"{each['limit']} by {each['amount']:.3g} {each['unit']} in "
        f"{each['failure'] or each['segment'] or 'the flight'}"
        for each in found
    )


def judge(seed: int) -> Verdict:
    """Check one seed. Any exception is a fault, a refusal of the mission included."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            examination = Examination(seed, Path(folder))
            examination.run()
        except Exception as error:
            return Verdict(seed, [], Counter(), [crash_text(error)])
    features = sorted(set(examination.draft.features))
    return Verdict(seed, features, examination.counts, examination.faults)


def save(seed: int, folder: Path) -> None:
    """Write the seed's model, and a mission with the worst case for each of its aircraft."""
    examination = Examination(seed, folder)
    for name, actual in examination.actuals.items():
        tree: dict[str, Any] = {"extends": examination.path.name}
        for key, value in {**examination.worst_case, **actual}.items():
            *sections, last = key.split(".")
            node = tree
            for section in sections:
                node = node.setdefault(section, {})
            node[last] = value
        (folder / f"{name.replace(' ', '-')}.yaml").write_text(yaml.safe_dump(tree))


@click.command()
@click.option("--count", default=1000, type=click.IntRange(min=1), help="How many missions.")
@click.option("--first-seed", default=0, type=click.IntRange(min=0))
@click.option(
    "--jobs", type=click.IntRange(min=1), help="How many processes; by default one a core."
)
@click.option(
    "--save", "folder", type=click.Path(path_type=Path), help="A folder for the first one's files."
)
def main(count: int, first_seed: int, jobs: int | None, folder: Path | None) -> None:
    """Exits 1 on any fault, or if no flight broke a limit without a worst case either."""
    if folder:
        save(first_seed, folder)
    counts: Counter[str] = Counter()
    covered: Counter[str] = Counter()
    tested: Counter[str] = Counter()
    faults = 0
    for verdict in verdicts_of(judge, range(first_seed, first_seed + count), jobs):
        counts.update(verdict.counts)
        if verdict.counts["missions whose worst case can be flown"]:
            covered.update(verdict.features)
        if verdict.counts["missions that break a limit without a worst case"]:
            tested.update(verdict.features)
        faults += len(verdict.faults)
        for fault in verdict.faults:
            print(f"Seed {verdict.seed}, {fault}", flush=True)

    print_counts("Missions whose worst case can be flown", dict(sorted(covered.items())))
    print_counts("Of those, with a limit broken without it", dict(sorted(tested.items())))
    for name, number in counts.items():
        print(f"{number:6d}  {name}")
    print(f"{faults} faults in {count} missions")
    exit_on_failure(faults)
    if not tested:
        raise SystemExit("FAILED: no flight broke a limit without a worst case, so none was a test")


if __name__ == "__main__":
    main()
