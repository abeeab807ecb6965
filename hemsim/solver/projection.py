"""ADMM's z-update: the exact projection of battery powers onto the limits of power and energy.

    minimise    Σ δ_k·((z_k − target_k)² / (2·compliance_k) + wear_k·max(z_k, 0)) − b·E_N
    subject to  low_k ≤ z_k ≤ high_k,   floor_k ≤ E_{k+1} ≤ E_max,   E_{k+1} = E_k − δ_k·z_k

The compliance is the reciprocal of ADMM's penalty. A `high` below zero forces charging, though the
plant charges less once the battery is full. The projection gets the same effect by letting surplus
energy spill, so the price (the multiplier of the energy equation, in kg/J) is never negative.
Between two contacts with the energy bounds the price is constant, and

    z = clip(shrink(target − compliance·price), low, high),

where `shrink` is the one-sided soft threshold that wear causes.

An arc is a sequence of steps with one price. The whole flight is first solved as one arc. If its
energy then leaves the bounds, the deepest point of each excursion, taken between changes of side,
is a contact of the true solution. (The correction to the energy must be largest there. It can only
turn from growing to shrinking where the price changes, and the price changes only at a contact.)
So the arc is cut at all of those at once, and each part is solved in the same way. A round of cuts
takes O(N) work. Energy is counted in J drawn so far.
"""

from __future__ import annotations

import math

import numpy as np

from hemsim.stages.compiling import helper, inlined
from hemsim.stages.equations import Record, Records, clip, shrink

# One step's term of the projection.
TERM = np.dtype(
    [
        ("duration", "f8"),  # s
        ("target", "f8"),  # W
        ("compliance", "f8"),  # W per kg/J
        ("threshold", "f8"),  # compliance · wear, in W
        ("low", "f8"),  # W
        ("high", "f8"),
        ("floor", "f8"),  # J
        # The solution. On entry, the first term's price is the starting guess.
        ("power", "f8"),
        ("price", "f8"),
        # On the first term of an arc: the step at which it stops, and the energy drawn by then.
        ("stop", "i8"),
        ("drawn", "f8"),
    ]
)


@helper
def project(terms: Records, energy: float, bottom: float, top: float, final_price: float) -> None:
    """Set each term's power and price, for a battery with `energy` J between `bottom` and `top`.

    The arc that stops past the last step has a free end: what it leaves is worth `final_price`.
    """
    count = len(terms)
    terms[0].stop, terms[0].drawn = count + 1, energy - terms[count - 1].floor
    noise = 1e-14 * (top - bottom)
    start, drawn = 0, 0.0
    while start < count:
        stop, drawn_by_stop = terms[start].stop, terms[start].drawn
        arc = terms[start:stop]
        lowest = final_price if stop > count else 0.0
        guess = max(terms[start].price, lowest)
        price, spill = _find_price(arc, drawn_by_stop - drawn, guess, lowest, noise)
        if not _cut(arc, start, drawn, energy, top, price, spill, 100 * noise):
            start, drawn = stop, drawn_by_stop


@inlined
def _response(term: Record, price: float) -> float:
    """z in W at this price."""
    wanted = term.target - term.compliance * price
    return clip(shrink(wanted, term.threshold), term.low, term.high)


@helper
def _find_price(
    arc: Records, budget: float, price: float, lowest: float, noise: float
) -> tuple[float, float]:
    """The price, from `lowest` up, at which Σ δ·z = `budget`, and the J to spill if that is 0.

    The sum is piecewise linear and falls with the price. This is Newton's method inside a bracket,
    which falls back on bisection between the sum's breakpoints. Where many prices would do, as when
    wear keeps the battery idle, only the nearest to the first `price` fits the neighbouring arcs.
    """
    below, above, first_price = -math.inf, math.inf, price
    last_excess = math.inf
    for _ in range(200):
        total, steepness = 0.0, 0.0
        for term in arc:
            power = _response(term, price)
            total += power * term.duration
            if term.low < power < term.high and (power != 0 or term.threshold == 0):
                steepness += term.compliance * term.duration
        excess = total - budget
        # The budget is met to the rounding of the sum, or of the price itself.
        met = abs(excess) <= 10 * noise + 4e-16 * price * steepness
        if met and steepness == 0 and price != first_price:
            first, last = _breakpoints(arc, min(price, first_price), max(price, first_price))
            nearest = price if first > last else last if price > first_price else first
            # A price that is itself a breakpoint may already be at the end of the flat stretch.
            for term in arc:
                if _response(term, (price + nearest) / 2) != _response(term, price):
                    return price, 0.0
            return nearest, 0.0
        if price == lowest and excess <= 0:
            return price, 0.0 if price > 0 else -excess
        if met:
            break
        if excess > 0:
            below = price
        else:
            above = price
        guess = price + excess / steepness if steepness > 0 else math.nan
        slow, wild = abs(excess) > last_excess / 2, guess > 4 * price
        if slow or wild or not below < guess < above:
            first, last = _breakpoints(arc, below, above)
            if first <= last:  # else the sum is straight in the bracket, and Newton is exact
                guess = (first + last) / 2
            elif not below < guess < above:
                guess = lowest if below < 0 else (below + above) / 2
                if not below < guess < above:
                    break  # no price meets the budget, or it is met to rounding
        last_excess = abs(excess)
        price = max(guess, lowest)
    return price, 0.0


@helper
def _breakpoints(arc: Records, below: float, above: float) -> tuple[float, float]:
    """The lowest and the highest price strictly inside the bracket at which a response bends."""
    first, last = math.inf, -math.inf
    for term in arc:
        if term.low < term.high:
            # The values of target − compliance·price at the limits, and at the threshold's ends.
            low = term.low + (term.threshold if term.low >= 0 else 0.0)
            high = term.high + (term.threshold if term.high > 0 else 0.0)
            bends = low, high, clip(0.0, low, high), clip(term.threshold, low, high)
            for bend in range(4 if term.threshold > 0 else 2):
                price = (term.target - bends[bend]) / term.compliance
                if below < price < above:
                    first, last = min(first, price), max(last, price)
    return first, last


@helper
def _cut(
    arc: Records,
    offset: int,
    drawn: float,
    energy: float,
    top: float,
    price: float,
    spill: float,
    noise: float,
) -> bool:
    """Apply one price to the arc from step `offset`, and cut it at its contacts. True if any."""
    stop, drawn_by_stop = arc[0].stop, arc[0].drawn
    free_end, when_full = stop > offset + len(arc), energy - top
    head = 0  # the first term of the part being formed
    # The present excursion: under a floor (1) or over the top (-1), and its deepest point.
    side, deepest, depth, contact = 0, 0, 0.0, 0.0
    for index in range(len(arc)):
        term = arc[index]
        term.power, term.price = _response(term, price), price
        drawn += term.power * term.duration
        if drawn < when_full and spill > 0:
            spilt = min(when_full - drawn, spill)
            drawn, spill = drawn + spilt, spill - spilt
        on_floor = energy - term.floor
        outside = max(drawn - on_floor, when_full - drawn)
        if outside > noise and (index < len(arc) - 1 or (free_end and drawn < when_full)):
            now = 1 if drawn > on_floor else -1
            if now == -side:
                arc[head].stop, arc[head].drawn = offset + deepest + 1, contact
                head = deepest + 1
            if now != side or outside > depth:
                side, deepest, depth = now, index, outside
                contact = on_floor if now > 0 else when_full
    if side == 0:
        return False
    arc[head].stop, arc[head].drawn = offset + deepest + 1, contact
    if deepest + 1 < len(arc):
        arc[deepest + 1].stop, arc[deepest + 1].drawn = stop, drawn_by_stop
    return True
