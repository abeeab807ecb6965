"""Whether the last plan still stands. This is the only place where that is asked.

By Bellman's principle, the tail of an optimal plan is optimal from the state that the plan
reaches. So while each measurement is the one that the plan predicts, a solve would only return
the same plan, and its next command can be given at once.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import repeat

import numpy as np

from hemsim.model.mission import Mission
from hemsim.planning.guard import Guard
from hemsim.simulation.run import Run, new_tuple
from hemsim.simulation.signals import Command, CommandStatus, Measurement
from hemsim.solver.problem import Plan
from hemsim.stages.equations import DEMAND_ROUNDING

# A reading within this share of the planned one differs from it only by rounding.
AS_PLANNED = 2 * DEMAND_ROUNDING

# The fields of a measurement, in a plain tuple.
Prediction = tuple[float, float, float, float, float, float, None]


class StandingPlan:
    """A plan whose first command has been given, and the script of its later steps.

    The script holds each measurement that the plan predicts, and the command that answers it.
    """

    def __init__(
        self, mission: Mission, plan: Plan, steps: int, status: CommandStatus, guard: Guard | None
    ) -> None:
        """The plan stands for this many of its steps, the first included, if the guard agrees."""
        self._guard = guard
        self._mission, self._plan, self._steps, self._status = mission, plan, steps, status
        self._predictions: list[Prediction | tuple[()]] = [()]  # an empty one follows the last
        self._commands: list[Command] = []
        self._is_written = False
        self._followed = 0  # how many of those commands have been given

    def command_for(self, measurement: Measurement) -> Command | None:
        """Return the plan's next command, or None if this measurement is not as planned."""
        index = self._followed
        try:
            if measurement == self._predictions[index] or self._is_as_planned(measurement):
                self._followed = index + 1
                return self._commands[index]
        except (TypeError, ValueError, AttributeError):
            pass  # it is no measurement, and the estimator will say why
        return None

    def _is_as_planned(self, measurement: Measurement) -> bool:
        """Return whether all that was measured is as the plan predicts, but for rounding."""
        # Most plans that are left are left at once, and their scripts are not worth writing.
        if not self._is_written and _is_close(measurement.mass, self._plan.steps["mass"].item(1)):
            self._write_script()
        predicted = self._predictions[self._followed]
        if not predicted:
            return False
        required = map(_is_close, measurement[:3], predicted[:3])
        optional = zip(measurement[3:5], predicted[3:5], strict=True)
        return all(required) and all(got is None or _is_close(got, want) for got, want in optional)

    @property
    def followed(self) -> list[Command]:
        """The commands that were given from the script."""
        return self._commands[: self._followed]

    def history(self) -> Iterator[tuple[float, float, Command]]:
        """Yield the time in s, the temperature in K and the command, of each that still matters.

        Those are the last one, and any that changed the count of turbines.
        """
        followed = self.followed
        matters = {len(followed) - 1}
        if self._mission.powertrain.stops:
            counts = np.array([each.turbines_running for each in followed])
            matters.update(np.flatnonzero(np.diff(counts, prepend=-1)).tolist())
        for index in sorted(matters):
            predicted = self._predictions[index]
            assert predicted
            time, _, _, _, temperature, _, _ = predicted
            yield time, temperature, followed[index]

    def _write_script(self) -> None:
        """Fly as much of the plan as stands on the model."""
        plan = self._plan
        count, first = self._steps, plan.problem.first_step
        run = Run(self._mission, plan.problem.initial, plan.stages[:count])
        run.fly(plan.steps["power"][:count], count)
        self._is_written = True
        if self._guard:
            count = max(self._safe_steps(self._guard, run), 1)

        log, battery = run.log[1:count], self._mission.powertrain.battery
        socs = battery.soc_at(log["energy"]) if battery else np.zeros(len(log))
        measured = (each.tolist() for each in (log["mass"], socs, log["shaft"], log["temperature"]))
        times = run.times[first + 1 : first + count]
        self._predictions = [*zip(times, *measured, repeat(1.0), repeat(None), strict=False), ()]

        running = plan.turbines_running if plan.problem.stops else run.running[first:]
        decided = log["battery"].tolist(), running[1:count].astype(int).tolist()
        expected = (log[name].tolist() for name in ("bus", "motor", "turbine"))
        solve = repeat(self._status), repeat(plan.objective_gap), repeat(0.0)
        rows = zip(*decided, *expected, *solve, strict=False)
        self._commands = list(map(new_tuple, repeat(Command), rows))

    def _safe_steps(self, guard: Guard, run: Run) -> int:
        """Return how many of the plan's first steps the guard would leave as they are."""
        problem = self._plan.problem
        is_safe = guard.outlook(run.stages, run.log, problem.first_step)["is_safe"]
        count = len(is_safe) if is_safe.all() else int(is_safe.argmin())
        if problem.stops is None:
            return count
        commitment = problem.stops.rules, problem.stops.position
        counts = self._plan.turbines_running[:count]
        return guard.safe_counts(problem.first_step, commitment, counts, run.log)


def _is_close(value: float, predicted: float) -> bool:
    return bool(abs(value - predicted) <= AS_PLANNED * max(abs(predicted), 1.0))
