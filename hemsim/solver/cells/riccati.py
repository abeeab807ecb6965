"""An interior-point method for optimal control with three states, one input and soft limits.

With z = (x₁, x₂, x₃, u) at each node, and x = 0 at the first, it minimises

    Σ gradient·z + ½·Σ curvature·z² + Σ weight·max(0, excess + slopes·z)

subject to x⁺ = dynamics·z, where the last state also gains bend·u². A row with a large weight is a
limit, which is broken only if it cannot be kept. One with a small weight is a kink in the cost.

A row is written as  excess + slopes·z + slack − violation = 0,  and has a multiplier y between 0
and its weight. The method is Mehrotra's predictor-corrector on

    y·slack = μ,    (weight − y)·violation = μ,    μ → 0.

With the rows eliminated, each Newton step is a linear-quadratic regulator, which the Riccati
recursion solves in O(N).
"""

from __future__ import annotations

import math

import numpy as np

from hemsim.stages.compiling import helper, inlined, kernel
from hemsim.stages.equations import Record, Records

STATES, SIZE = 3, 4
INPUT, BENT = 3, 2  # the places in z of u, and of the state that gains bend·u²

NODE = np.dtype(
    [
        # The problem.
        ("gradient", "f8", SIZE),
        ("curvature", "f8", SIZE),
        ("dynamics", "f8", (STATES, SIZE)),
        ("bend", "f8"),
        ("first_row", "i8"),  # its rows are those from here to `end_row`
        ("end_row", "i8"),
        # The solution. The costates are the slopes of the cost to go in the next node's x.
        ("z", "f8", SIZE),
        ("costates", "f8", STATES),
        # One Newton step: du = feedforward + gains·dx.
        ("dz", "f8", SIZE),
        ("gains", "f8", STATES),
        ("feedforward", "f8"),
        ("compliance", "f8"),  # 1 / (the curvature of the cost to go in u)
    ]
)

ROW = np.dtype(
    [
        ("excess", "f8"),
        ("slopes", "f8", SIZE),
        ("weight", "f8"),
        ("multiplier", "f8"),  # a guess on entry, which may be 0
        *((name, "f8") for name in ("slack", "violation", "spare")),  # spare = weight − y
        # One Newton step: dy = stiffness·(slopes·dz + shift).
        *((name, "f8") for name in ("stiffness", "shift", "slack_aim", "violation_aim")),
        *((name, "f8") for name in ("d_multiplier", "d_slack", "d_violation")),
    ]
)

_MOST_ITERATIONS = 60
_TO_BOUNDARY = 0.995


@kernel(np.empty(0, NODE), np.empty(0, ROW), 0.0, 0.0, 0.0)
def solve(nodes: Records, rows: Records, scale: float, distance: float, accuracy: float) -> int:
    """Solve to a duality gap of `accuracy`, and return the iterations taken.

    `scale` is the size of the cost, and `distance` is about how far z = 0 is from its least.
    """
    gap = _start(nodes, rows, scale, distance)
    unsolved = 1.0  # the share that is left of the first residuals
    for iteration in range(_MOST_ITERATIONS):
        _factorise(nodes, rows)
        if gap <= accuracy and unsolved * distance <= accuracy:
            return iteration
        length, linear, quadratic = _newton_step(nodes, rows, 0.0)  # the predictor
        length = min(length, 1.0)
        centre = gap * min(1 + length * (linear + length * quadratic) / gap, 1.0) ** 3
        mu = max(centre, accuracy / 10) / (2 * len(rows))
        length, linear, quadratic = _newton_step(nodes, rows, mu)  # the corrector
        if not length > 0:
            break
        length = min(_TO_BOUNDARY * length, 1.0)
        gap, unsolved = gap + length * (linear + length * quadratic), unsolved * (1 - length)
        _move(nodes, rows, length)
    return _MOST_ITERATIONS


@helper
def _start(nodes: Records, rows: Records, scale: float, distance: float) -> float:
    """Start from z = 0, with every product near the same μ. Returns their sum."""
    for node in nodes:
        node.z[:] = 0.0
    mu = distance / len(rows)
    least, gap = math.sqrt(mu * scale / len(rows)), 0.0
    for row in rows:
        row.slack = max(abs(row.excess), mu / max(row.multiplier, least))
        row.multiplier = min(max(row.multiplier, mu / row.slack), row.weight / 2)
        row.spare = row.weight - row.multiplier
        row.violation = mu / row.spare
        row.d_multiplier = row.d_slack = row.d_violation = 0.0
        gap += row.multiplier * row.slack + mu
    return gap


@inlined
def _slope(node: Record, state: int, column: int) -> float:
    """An entry of the dynamics' Jacobian, at the present z."""
    bent = 2 * node.bend * node.z[INPUT] if state == BENT and column == INPUT else 0.0
    return float(node.dynamics[state, column] + bent)


@inlined
def _times(slopes: Record, z: Record) -> float:
    return float(slopes[0] * z[0] + slopes[1] * z[1] + slopes[2] * z[2] + slopes[3] * z[3])


@helper
def _factorise(nodes: Records, rows: Records) -> None:
    """The Riccati recursion for the curvature V of the cost to go, beside the adjoint equation.

    With Q = curvature + Σ stiffness·slopes·slopesᵀ + Fᵀ·V·F, where F is the Jacobian,
    gains = −Q_ux / Q_uu, and the node before has V = Q_xx + Q_xu·gains.
    """
    value, mixed = np.zeros((STATES, STATES)), np.zeros((STATES, SIZE))
    total, costates = np.zeros((SIZE, SIZE)), np.zeros(STATES)
    for index in range(len(nodes) - 1, -1, -1):
        node = nodes[index]
        for i in range(STATES):
            node.costates[i] = costates[i]
            for j in range(SIZE):
                mixed[i, j] = 0.0
                for k in range(STATES):
                    mixed[i, j] += value[i, k] * _slope(node, k, j)
        for i in range(SIZE):
            for j in range(i + 1):
                total[i, j] = node.curvature[i] if i == j else 0.0
                for k in range(STATES):
                    total[i, j] += _slope(node, k, i) * mixed[k, j]
        total[INPUT, INPUT] += 2 * node.bend * max(costates[BENT], 0.0)
        for i in range(STATES):
            costates[i] = node.gradient[i] + node.curvature[i] * node.z[i]
            for k in range(STATES):
                costates[i] += node.costates[k] * node.dynamics[k, i]

        for number in range(node.first_row, node.end_row):
            row = rows[number]
            products = row.slack * row.spare + row.violation * row.multiplier
            row.stiffness = row.multiplier * row.spare / products
            for i in range(STATES):
                costates[i] += row.multiplier * row.slopes[i]
            for i in range(SIZE):
                for j in range(i + 1):
                    total[i, j] += row.stiffness * row.slopes[i] * row.slopes[j]

        node.compliance = 1 / max(total[INPUT, INPUT], node.curvature[INPUT])
        for i in range(STATES):
            node.gains[i] = -total[INPUT, i] * node.compliance
            for j in range(i + 1):
                value[i, j] = value[j, i] = total[i, j] + node.gains[i] * total[INPUT, j]


@helper
def _newton_step(nodes: Records, rows: Records, mu: float) -> tuple[float, float, float]:
    """The step toward the products μ. Above 0 it corrects for the last step's second-order terms.

    Returns the share of it at which a variable would reach 0, and the terms in that share, and in
    its square, by which the sum of the products changes.
    """
    later, total = np.zeros(STATES), np.zeros(SIZE)
    for index in range(len(nodes) - 1, -1, -1):
        node = nodes[index]
        for i in range(SIZE):
            total[i] = node.gradient[i] + node.curvature[i] * node.z[i]
            for k in range(STATES):
                total[i] += later[k] * node.dynamics[k, i]
        total[INPUT] += 2 * node.bend * node.z[INPUT] * later[BENT]
        for number in range(node.first_row, node.end_row):
            row = rows[number]
            bent = row.d_multiplier if mu else 0.0
            row.slack_aim = (mu - bent * row.d_slack) / row.multiplier
            row.violation_aim = (mu + bent * row.d_violation) / row.spare
            row.shift = row.excess + _times(row.slopes, node.z) + row.slack_aim - row.violation_aim
            for i in range(SIZE):
                total[i] += (row.multiplier + row.stiffness * row.shift) * row.slopes[i]
        node.feedforward = -total[INPUT] * node.compliance
        for i in range(STATES):
            later[i] = total[i] + node.gains[i] * total[INPUT]

    fastest = 1e-9  # the greatest rate at which a variable falls, as a share of itself
    later[:], linear, quadratic = 0.0, 0.0, 0.0
    for node in nodes:
        node.dz[INPUT] = node.feedforward
        for i in range(STATES):
            node.dz[i] = later[i]
            node.dz[INPUT] += node.gains[i] * later[i]
        for i in range(STATES):
            later[i] = 0.0
            for j in range(SIZE):
                later[i] += _slope(node, i, j) * node.dz[j]
        for number in range(node.first_row, node.end_row):
            row = rows[number]
            row.d_multiplier = row.stiffness * (_times(row.slopes, node.dz) + row.shift)
            rise, fall = row.d_multiplier / row.multiplier, row.d_multiplier / row.spare
            row.d_slack = row.slack_aim - row.slack * (1 + rise)
            row.d_violation = row.violation_aim - row.violation * (1 - fall)
            shrinking = max(-row.d_slack / row.slack, -row.d_violation / row.violation)
            fastest = max(shrinking, -rise, fall, fastest)
            linear += row.multiplier * row.d_slack + row.spare * row.d_violation
            linear += row.d_multiplier * (row.slack - row.violation)
            quadratic += row.d_multiplier * (row.d_slack - row.d_violation)
    return 1 / fastest if math.isfinite(linear) else math.nan, linear, quadratic


@helper
def _move(nodes: Records, rows: Records, length: float) -> None:
    """Take this share of the step. The states follow the inputs through the exact dynamics."""
    for row in rows:
        row.multiplier += length * row.d_multiplier
        row.spare -= length * row.d_multiplier
        row.slack += length * row.d_slack
        row.violation += length * row.d_violation
    for index in range(len(nodes) - 1):
        node, following = nodes[index], nodes[index + 1]
        node.z[INPUT] += length * node.dz[INPUT]
        for i in range(STATES):
            following.z[i] = _times(node.dynamics[i], node.z)
        following.z[BENT] += node.bend * node.z[INPUT] ** 2
