"""The solvers: stages in, a plan and its proof out. They never see a model object."""

from __future__ import annotations

from typing import TypeAlias

OPTIMAL, ITERATION_LIMIT, INFEASIBLE = 0, 1, 2
STATUS_NAMES = ("optimal", "iteration_limit", "infeasible")

# Status, iterations, the plan's fuel and gap in kg, and its first battery power and price.
# A plain tuple, because building a named one would take longer than a closed-loop solve.
Outcome: TypeAlias = tuple[int, int, float, float, float, float]
