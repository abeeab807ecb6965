from __future__ import annotations

from time import perf_counter

from matplotlib import rc_context

from benchmarks.study import agreement, convergence, flights, inferences
from hemsim.report.plots import style
from verification.common import RESULTS, announce

PARTS = (
    flights.table_two,
    flights.topologies,
    flights.sensitivities,
    flights.strategies,
    flights.printed_curves,
    inferences.inferences,
    inferences.penalty_settings,
    convergence.against_tolerance,
    convergence.against_update_interval,
    convergence.against_steps,
    agreement.with_convex_reference,
    agreement.cost_of_convexification,
    agreement.random_batteries,
)

out, began = RESULTS / "paper", perf_counter()
# No label here comes from a user, and logarithmic ticks need mathematics.
with style.styled(), rc_context({"text.parse_math": True}):
    for number, part in enumerate(PARTS, 1):
        announce(f"[{number}/{len(PARTS)}] {part.__name__.replace('_', ' ')}")
        part(out)
print((out / "table-2.csv").read_text(), end="")
announce(f"Wrote {out} in {perf_counter() - began:.0f} s")
