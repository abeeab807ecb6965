"""Local search for the best vector in a box. Arrays go in and out, and no mission is seen.

    minimise f(x)   subject to   g(x) ≥ 0,   low ≤ x ≤ high

x has a dozen entries at most. f and g are costly, piecewise smooth, and given without gradients.

    problem.py          the box, a point, and gradients by finite differences
    sqp.py              descent by sequential quadratic programming
    cutting_planes.py   the finish along a ridge, and the Lagrange multipliers
    multistart.py       the whole search, which is where to start reading
"""
