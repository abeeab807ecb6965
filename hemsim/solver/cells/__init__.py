"""Planning through a real cell, by successive convexification. See docs/cells.md#planning.

A real cell adds a state, its temperature T, and makes the loss k(E, T)·P² and the limits on power
depend on the state. That problem is not convex. So it is solved above the convex solver, which
knows nothing of it, as a sequence of convex models that are each built around the last flight.

    planner     the outer iteration, and its proof
    constant    the short cut, where U and R are constant and no limit of the cell binds
    model       the true rollout, and the prices that tell the convex solver of heat and sag
    newton      the step that finds the multipliers, where a cell's limit binds
    riccati     the solver of that step's linear-quadratic program
    needs       what a branch, such as the reserves, needs of the cell at its start
    stops       turbine stops: the scheduler and the planner take turns
"""
