"""When to stop turbines: a mixed-integer search above the convex solver.

The problem is that of `hemsim.solver`, with one more control. At each step a mode says how many
turbines run, and each mode has its own convex stage. A start burns fuel, and two changes of mode
must be a dwell time apart. A schedule is one mode for each step. ../dwell.py holds these rules.

For a fixed schedule the problem is convex, so each schedule that is tried gives an upper bound on
the optimum. The lower bound is a dynamic program over all schedules on a Lagrangian relaxation of
the steps. The search ends when the two are within the tolerance. See docs/stops.md.

    candidates.py       upper bounds: schedules solved by the convex solver, and a local search
    relaxation.py       each step in each mode, minimised at many energy costates
    dynamic_program.py  lower bounds, and schedules worth trying
    planner.py          the order of the search, and branch and bound for what it leaves open
"""
