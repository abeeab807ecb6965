"""A log in order of time, with the best speed that it holds."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hemsim.errors import Caution
from hemsim.inputs.tracks.log import SPEEDS, Log, TrackError
from hemsim.inputs.tracks.positions import ratio_to_positions, speed_from_positions
from hemsim.model.arrays import Array, Indices, Mask

ENOUGH = 0.8  # the share of a flight that a quantity must cover, if there is another to use
_REACH = 60.0  # s either side of a value, which it covers
_HUGE = 1e7  # keeps arithmetic on a corrupt value finite, until it is removed or refused


class Recording(NamedTuple):
    """NaN where a value is missing. `speed` is 0 on the rows that are marked as on the ground."""

    line: Array
    time: Array
    altitude: Array
    speed: Array
    groundspeed: Array
    temperature: Array
    speed_kind: str  # a key of SPEEDS

    def rows(self, which: Indices | slice) -> Recording:
        line, time, altitude, speed, ground, warmth = (column[which] for column in self[:6])
        return Recording(line, time, altitude, speed, ground, warmth, self.speed_kind)


def arrange(log: Log, named_speed: str | None, notes: list[str]) -> Recording:
    """`named_speed` is the kind that the user asked for, if any."""
    notes.insert(0, f"read {len(log.time)} rows {log.described}.")
    order = _in_order(log, notes)
    time, blank = log.time[order], np.full(len(order), np.nan)
    values = {name: np.clip(column[order], -_HUGE, _HUGE) for name, column in log.values.items()}
    speeds = {kind: values.get(kind, blank) for kind in SPEEDS}
    from_positions = speed_from_positions(time, values)

    fastest = np.nan_to_num(np.fmax.reduce([*speeds.values(), from_positions]))
    flying = fastest >= 0.4 * np.percentile(fastest, 95, method="lower")

    def share(speed: Array) -> float:
        return coverage(time, speed > 0, flying)

    ratio = ratio_to_positions(speeds["groundspeed"], from_positions)
    if named_speed != "groundspeed" and share(speeds["groundspeed"]) < ENOUGH * share(
        from_positions
    ):
        speeds["groundspeed"] = from_positions
        notes.append("took the ground speed from the positions.")
    elif ratio and not 0.8 < ratio < 1.4:  # rows far apart cut corners, so allow more above 1
        problem = f"the ground speed is {ratio:.2f} times what the positions and times give"
        notes.append(Caution(f"{problem}; check its unit."))

    shares = {kind: share(speed) for kind, speed in speeds.items()}
    kind = named_speed or next(k for k in SPEEDS if shares[k] >= ENOUGH * max(shares.values()))
    if not np.isfinite(speeds[kind]).any() and not shares[kind]:
        raise TrackError("expected a speed, or positions that give one, on two or more rows")
    for passed in list(SPEEDS)[: list(SPEEDS).index(kind)]:
        if not named_speed and np.isfinite(speeds[passed]).any():
            notes.append(
                f"left the {SPEEDS[passed]} unused: it covers {shares[passed]:.0%} of the flight."
            )
    speed = (
        speeds[kind] if log.on_ground is None else np.where(log.on_ground[order], 0, speeds[kind])
    )
    altitude, temperature = values["altitude"], values.get("temperature", blank)
    return Recording(
        log.line[order], time, altitude, speed, speeds["groundspeed"], temperature, kind
    )


def coverage(time: Array, known: Mask, counted: Mask | None = None) -> float:
    """The share of the counted rows that have a known value near them."""
    return float(_is_near(time[known], time if counted is None else time[counted]).mean())


def _is_near(moments: Array, wanted: Array) -> Mask:
    after = np.searchsorted(moments, wanted + _REACH, side="right")
    return np.asarray(after > np.searchsorted(moments, wanted - _REACH))


def _in_order(log: Log, notes: list[str]) -> Indices:
    """The rows to keep."""
    for name, column in (("a time", log.time), ("an altitude", log.values["altitude"])):
        if np.isfinite(column).sum() < 2:
            raise TrackError(f"expected {name} on two or more rows")
    timed = np.abs(log.time) < 1e13
    filled = np.isfinite([log.values[name] for name in ("altitude", *SPEEDS) if name in log.values])
    usable = timed & (filled.any(axis=0) | (False if log.on_ground is None else log.on_ground))
    # Empty rows far from any other are a blank stretch, and stay so that it gets reported.
    usable[timed] |= ~_is_near(np.sort(log.time[usable]), log.time[timed])
    order = np.flatnonzero(usable)[np.argsort(log.time[usable], kind="stable")]
    _refuse_interleaved(log, order)
    fresh = np.diff(log.time[order], prepend=-np.inf) > 1e-6
    if log.fix_time is not None:
        fresh &= np.diff(log.fix_time[order], prepend=np.nan) != 0
    if fresh.sum() < 2:
        raise TrackError("expected two or more rows with different times, an altitude and a speed")

    dropped = {
        "a cut-off last line": log.cut_off,
        f"{(~timed).sum()} rows with no time": not timed.all(),
        f"{(timed & ~usable).sum()} empty rows": (timed & ~usable).any(),
        f"{(~fresh).sum()} repeated rows": not fresh.all(),
    }
    if any(dropped.values()):
        notes.append(f"dropped {', '.join(what for what, present in dropped.items() if present)}.")
    if (np.diff(order) < 0).any():
        notes.append("sorted the rows by time.")
    return order[fresh]


def _refuse_interleaved(log: Log, order: Indices) -> None:
    """With no identifier, a second aircraft shows as altitudes that jump to and fro."""
    change = np.diff(np.clip(log.values["altitude"][order], -_HUGE, _HUGE))
    jumps = np.abs(change) > 300 + 60 * np.diff(log.time[order])
    jumps[1:] &= change[1:] * change[:-1] < 0
    if jumps.sum() > max(10, 0.25 * len(order)):
        raise TrackError(
            "the altitude jumps from row to row, as if the file held several aircraft; "
            "keep the rows of one",
            log.line[order[np.argmax(jumps) + 1]],
        )
