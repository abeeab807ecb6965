"""Exact projection onto the energy window and the steps' power limits.

Minimise Σ duration · (power − target)² / (2·compliance), plus a price on the energy used in all,
with low ≤ power ≤ high and the energy used so far within bounds. Surplus may be spilt, as the plant
does when the battery is full, so prices are never negative. Between two contacts with the window
there is one price, and

    power = clip(target − compliance · price, low, high).

A stretch is first solved with one price. If its energy then leaves the window, the deepest
point of each excursion, taken between changes of side, is a contact of the true solution. So the
stretch is cut at all of those at once, and each part is solved in the same way.
"""

from __future__ import annotations

import math

import numpy as np

from hemsim.stages.compiling import helper, inlined
from hemsim.stages.equations import Record, Records, clip

CELL = np.dtype(
    [
        ("duration", "f8"),
        ("target", "f8"),
        ("compliance", "f8"),
        ("low", "f8"),
        ("high", "f8"),
        ("most", "f8"),  # the bound on the energy used up to and including this step
        ("power", "f8"),
        ("price", "f8"),  # the first cell's is the starting guess
        # On the first cell of a stretch: where it stops, and the energy used by then.
        ("stop", "i8"),
        ("level", "f8"),
    ]
)


@helper
def project(cells: Records, least: float, final_price: float) -> None:
    """Set each cell's power and price. The energy used stays at or above `least`, with spill.

    The stretch that stops past the last cell is open: what it leaves is worth `final_price`.
    """
    count = len(cells)
    cells[0].stop, cells[0].level = count + 1, cells[count - 1].most
    noise = 1e-14 * (cells[0].most - least)
    start, level = 0, 0.0
    while start < count:
        stop, end_level = cells[start].stop, cells[start].level
        stretch = cells[start:stop]
        lowest = final_price if stop > count else 0.0
        guess = max(cells[start].price, lowest)
        price, spill = _find_price(stretch, end_level - level, guess, lowest, noise)
        if not _cut(stretch, start, level, least, price, spill, 100 * noise):
            start, level = stop, end_level


@inlined
def _response(cell: Record, price: float) -> float:
    return clip(cell.target - cell.compliance * price, cell.low, cell.high)


@helper
def _find_price(
    cells: Records, budget: float, price: float, lowest: float, noise: float
) -> tuple[float, float]:
    """The price, from `lowest` up, at which `budget` is used, and what may be spilt at price 0.

    Newton's method on a falling piecewise-linear sum, kept inside a bracket.
    """
    below, above = -math.inf, math.inf
    last_excess = math.inf
    for _ in range(200):
        total, give = 0.0, 0.0
        for cell in cells:
            power = _response(cell, price)
            total += power * cell.duration
            if cell.low < power < cell.high:
                give += cell.compliance * cell.duration
        excess = total - budget
        if price == lowest and excess <= 0:
            return price, 0.0 if price > 0 else -excess
        if abs(excess) <= 10 * noise + 4e-16 * price * give:
            break
        if excess > 0:
            below = price
        else:
            above = price
        guess = price + excess / give if give > 0 else math.nan
        if not below < guess < above or abs(excess) > last_excess / 2 or guess > 4 * price:
            first, last = _kinks(cells, below, above)
            if first <= last:
                guess = (first + last) / 2
            elif not below < guess < above:
                guess = lowest if below < 0 else (below + above) / 2
                if not below < guess < above:
                    break  # the budget is out of reach, or met to rounding
        last_excess = abs(excess)
        price = max(guess, lowest)
    return price, 0.0


@helper
def _kinks(cells: Records, below: float, above: float) -> tuple[float, float]:
    """The lowest and highest price strictly inside the bracket at which a cell meets a limit."""
    first, last = math.inf, -math.inf
    for cell in cells:
        if cell.low < cell.high:
            for limit in (cell.low, cell.high):
                kink = (cell.target - limit) / cell.compliance
                if below < kink < above:
                    first, last = min(first, kink), max(last, kink)
    return first, last


@helper
def _cut(
    cells: Records,
    offset: int,
    level: float,
    least: float,
    price: float,
    spill: float,
    noise: float,
) -> bool:
    """Apply one price to a stretch, and cut it where it leaves the window. True if it did."""
    stop, end_level = cells[0].stop, cells[0].level
    is_open = stop > offset + len(cells)
    head = 0  # the first cell of the part being formed
    side, deepest, depth = 0, 0, 0.0
    for index in range(len(cells)):
        cell = cells[index]
        cell.power, cell.price = _response(cell, price), price
        level += cell.power * cell.duration
        if level < least and spill > 0:
            spilt = min(least - level, spill)
            level, spill = level + spilt, spill - spilt
        over = max(level - cell.most, least - level)
        if over > noise and (index < len(cells) - 1 or (is_open and level < least)):
            now = 1 if level > cell.most else -1
            if now == -side:
                head = _end_part(cells, head, deepest, side, offset, least)
            if now != side or over > depth:
                side, deepest, depth = now, index, over
    if side == 0:
        return False
    head = _end_part(cells, head, deepest, side, offset, least)
    if head < len(cells):
        cells[head].stop, cells[head].level = stop, end_level
    return True


@inlined
def _end_part(cells: Records, head: int, last: int, side: int, offset: int, least: float) -> int:
    cells[head].stop = offset + last + 1
    cells[head].level = cells[last].most if side > 0 else least
    return last + 1
