"""Splits a cycler's log, or a data sheet's curves, into discharges and counts the charge of each.

A log has a row for each moment of its rests, charges and discharges. Cyclers differ in the sign of
the current, and in where their clocks and their counts of charge start again. So a discharge is
told by its current and voltage, and only the rises of a count within it are added up. Where the
log has a clock too, that sum is checked against ∫I dt.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from hemsim.errors import Caution
from hemsim.inputs.documents.sources import Source
from hemsim.inputs.tables import cells, clock
from hemsim.inputs.tables.columns import IGNORE, Columns, Layout, Named, Quantity, listed
from hemsim.inputs.tables.header_rows import carried_on
from hemsim.inputs.tables.headers import Heading, is_unit
from hemsim.inputs.tables.rates import RATE, current_in
from hemsim.inputs.tables.sheet import ABSURD
from hemsim.inputs.values import units
from hemsim.model.arrays import Array, Indices, Mask, runs
from hemsim.model.cell_fit import DischargeCurve

_NOT_MEASURED = "control|set(point)?$|^set|target|range|limit|nominal|rated|ocv|opencircuit"
_AIR = "amb|chamber|^env"
QUANTITIES = {
    "voltage": Quantity(
        units.VOLTAGE,
        "",
        "^((cell|terminal|batt[a-z]*)?(voltage|potential)|volts|[uv]|ecell)$ eweece ewe ^(?!aux)",
        bare="volt|^[uv]$|^e(cell|we)$",
        never=_NOT_MEASURED,
    ),
    "current": Quantity(
        units.CURRENT, "", "^current$ ^(i|amps)$", "^current|^i$", never=f"{_NOT_MEASURED}|^aux"
    ),
    "charge": Quantity(
        units.CHARGE,
        "",
        f"drawn|{cells.DISCHARGING}",
        bare="capacity|^q$|drawn",
        never=f"{_NOT_MEASURED}|^charge(cap|ah|mah)|^d[iq](d.)?$|^delta",
    ),
    "time": Quantity(
        units.TIME,
        "",
        "total|test|run|prog|elapsed ^(t|time)$ ^(?!.*(step|relative)) time",
        bare=clock.OF_TIME,
    ),
    "ambient": Quantity(units.ABSOLUTE_TEMPERATURE, _AIR, takes_first=True),
    "temperature": Quantity(
        units.ABSOLUTE_TEMPERATURE,
        "",
        "cell|surf|batt|^temp[a-z]*$",
        bare="^(aux|cell)?temp",
        never=_NOT_MEASURED,
        takes_first=True,
    ),
    "c_rate": Quantity(None, "^(discharge)?c?ratec?$|^c$"),
    "soc": Quantity(None, f"{cells.SOC}|(remain|left).*percent"),
    "dod": Quantity(None, f"{cells.DEPTH}|(capacity|drawn|discharged).*percent"),
    "label": Quantity(
        None,
        "^(test|label|name|curve|series|dataset|case|run|load|file)(name|id|no)?$",
        takes_first=True,
    ),
}
_VOLTAGE = {"voltage": ("voltage", "")}  # which comes first even with no unit
_CYCLER = _VOLTAGE | {
    "current": ("current", "A"),
    "charge": ("dischargecapacity capacity", "Ah"),
    "temperature": ("temperature auxtemperature auxtemperature1 temp1", "degC"),
}
_LAYOUTS = (
    Layout("an Arbin log", "testtime stepindex", _CYCLER | {"time": ("testtime", "s")}),
    Layout("a Maccor log", "dpttime", _CYCLER),
    Layout(
        "a log of NASA's battery data set",
        "voltagemeasured currentmeasured",
        {
            "voltage": ("voltagemeasured", "V"),
            "current": ("currentmeasured", "A"),
            "time": ("time", "s"),
            "temperature": ("temperaturemeasured", "degC"),
        },
    ),
    Layout("", "", _VOLTAGE),
)
_EXAMPLE = "'voltage [V]', 'current [A]' or 'C-rate', and 'time [s]' or 'charge drawn [Ah]'"
_NO_SIZE = "the cell's size is unknown; give cell.capacity"
_FEWEST_ROWS = 4  # of a discharge
_MOST_RATES = 20  # beyond which a column of them was measured, and does not label curves
_FEWEST_COUNTED = 0.1  # the share of the rows on which a count of charge must be written
_NO_LOAD = 0.002  # of the highest current, below which the cell is at rest
# The shares by which a count of charge may differ from ∫I dt without a warning, and at all.
_COUNT_IS_SURE, _COUNT_IS_POSSIBLE = 0.03, 0.2
_SHORTEST_CHECKED = 120.0  # s; a pulse draws too little for a count's last digit to follow
_USUAL_STEP = 60.0  # s between the rows of a test that lasts for days, at the most


class Log:
    """One set of columns in SI units. `time` and `count` are None where the file lacks them."""

    def __init__(self, columns: Columns, capacity: float | None) -> None:
        self.columns = columns
        self.voltage = self._filled("voltage", cells.voltages_of(columns))
        self.labels = self._labels()
        self.time, self.count = self._progress(capacity)
        blank = np.full(len(self.voltage), np.nan)
        self.temperature, self.ambient = (
            blank if each is None else each
            for each in map(columns.spare, ("temperature", "ambient"))
        )

    def curves(self, capacity: float | None) -> Iterator[DischargeCurve]:
        """Yield every discharge, whole or not. A C-rate refers to `capacity`."""
        current = self._current(capacity)
        along = self.time if self.count is None else self.count
        assert along is not None
        is_whole = np.isfinite(self.voltage + current + along)
        self._note_lines(~is_whole & (self.voltage > 0), "that lack a value")
        self.columns.refuse(is_whole & (self.voltage <= 0), "expected a voltage above 0", "voltage")
        of_rests = set(self.labels[is_whole]) - set(self.labels[is_whole & (current != 0)])
        if of_rests - {""}:
            self.labels[:] = ""  # a rest has its own, so they name steps and not discharges
        for label in dict.fromkeys(self.labels[is_whole].tolist()):
            rows = self._in_order(np.flatnonzero(is_whole & (self.labels == label)), current)
            self.current = np.zeros(len(current))
            self.current[rows] = _drawn(current[rows], self.voltage[rows])
            for before, part in self._discharges(rows):
                yield from self._under_load(label, before, part)

    def _filled(self, quantity: str, values: Array) -> Array:
        values = np.where(np.abs(values) > ABSURD, np.nan, values)
        if np.isnan(values).all():
            raise self.columns.error("this column is empty; fill it, or remove it", quantity)
        return values

    def _note_lines(self, rows: Mask | Indices, why: str) -> None:
        lines = [str(self.columns.sheet.lines[row]) for row in self.columns.rows[rows]]
        if lines:
            self.columns.note(f"left out the lines {why}: {listed(lines, 12)}.")

    def _labels(self) -> Array:
        """Return each row's label. One that is written once holds for the rows below it."""
        columns = self.columns
        for quantity in [each for each in ("label", "c_rate") if each in columns]:
            labels = carried_on(map(str.strip, columns.texts(quantity)))
            # A counter of rows, or a measured load, differs on too many rows to name curves.
            most = len(labels) / _FEWEST_ROWS if quantity == "label" else _MOST_RATES
            if len(set(labels)) <= max(most, 1):
                return np.array(labels)
            columns.best.pop("label", None)
        return np.full(len(columns.rows), "")

    def _progress(self, capacity: float | None) -> tuple[Array | None, Array | None]:
        """Return the clock and the count of charge. Either one is enough."""
        columns = self.columns
        share = columns.first_of("soc", "dod")

        def count() -> Array:
            return self._filled("charge", columns.values("charge"))

        def time() -> Array:
            found = clock.read(columns, columns.column("time"), _USUAL_STEP)
            if found and found.note:
                columns.note(found.note)
            return self._filled("time", found.seconds if found else columns.values("time"))

        if "time" in columns and ("current" in columns or not share):
            counted = columns.spare("charge", count)
            if counted is not None and np.isfinite(counted).mean() < _FEWEST_COUNTED:
                columns.note(f"{columns.name('charge')} is mostly blank, so the clock is used.")
                counted = None
            return time() if counted is None else columns.spare("time", time), counted
        if "charge" in columns and not (share and columns.is_named(share)):
            return None, count()
        if not share:
            raise columns.missing(f"there is no time or charge drawn; expected {_EXAMPLE}", "time")
        if not capacity:
            raise columns.error(f"with no charge in Ah, {_NO_SIZE}")
        return None, self._filled(share, 1 - cells.states_of_charge(columns, share)) * capacity

    def _current(self, capacity: float | None) -> Array:
        """Return the current from its own column, or from a rate in a label or in a heading."""
        columns = self.columns
        if "current" in columns:
            return self._filled("current", columns.values("current"))
        one_c = capacity / 3600 if capacity else None
        texts = self.labels
        if "c_rate" in columns and "label" in columns:
            texts = np.array(columns.texts("c_rate"))
        labels = dict.fromkeys(texts.tolist())
        rates = {text: current_in(text, one_c, columns.notes) for text in labels}
        headings = (columns.sheet.headings[each[0].position].text for each in columns.best.values())
        headed = next(filter(None, (current_in(at, one_c, columns.notes) for at in headings)), None)
        if headed or all(rates.values()):
            current = np.array([rates[text] or headed for text in texts.tolist()])
        elif "c_rate" in columns:
            current = self._filled("c_rate", columns.numbers("c_rate")) * (one_c or np.nan)
        else:
            problem = "there is no current or C-rate, in a column, a label or a heading"
            raise columns.missing(f"{problem}; expected {_EXAMPLE}", "current")
        if one_c is None and np.isnan(current).any():
            raise columns.error(f"with C-rates and times, {_NO_SIZE}")
        return current

    def _in_order(self, rows: Indices, current: Array) -> Indices:
        """Return one label's rows, sorted if they were digitised, and without stray times of 0."""
        if self.time is not None:
            time = self.time[rows]
            strays = (time == 0) & (np.fmax.accumulate(time) > 0)
            # A clock that truly starts again still goes back without them.
            if not (np.diff(time[~strays]) < 0).any():
                self._note_lines(rows[strays], "whose time is 0 while the clock runs on")
                return np.asarray(rows[~strays])
            return rows
        assert self.count is not None
        flow, count = current[rows], self.count[rows]
        is_one_way = (flow > 0).all() or (flow < 0).all()
        passes_zero = min(count.max(), -count.min()) > 0.05 * np.ptp(count)
        if is_one_way and not passes_zero and len(set(flow)) <= _MOST_RATES:
            return np.asarray(rows[np.lexsort((np.abs(count), flow))])
        return rows

    def _discharges(self, rows: Indices) -> Iterator[tuple[int | None, Indices]]:
        """Yield the rest or charge before each discharge, and its rows with any rests inside it.

        A new one starts after a charge. If the charges were not logged, it starts where the voltage
        under load leaps up, or where the clock or the count starts again at another current.
        """
        flow = self.current[rows]
        noise = _NO_LOAD * np.abs(flow).max()
        loaded = np.flatnonzero(flow > noise)
        if not len(loaded):
            return
        charging = np.zeros(len(rows), bool)
        for start, stop in runs(flow < -noise):
            charging[start:stop] = stop - start > 2 or flow[start:stop].min() < -10 * noise
        volts = self.voltage[rows[loaded]]
        starts = np.diff(np.cumsum(charging)[loaded]) > 0
        restarts = np.zeros(len(starts), bool)
        if self.count is not None:
            restarts = _restarts(np.abs(self.count[rows[loaded]]))
        if self.time is not None:
            restarts = _restarts(self.time[rows[loaded]]) | (restarts & (np.diff(volts) > 0))
        if not starts.any():
            starts = restarts & (np.abs(np.diff(flow[loaded])) > 0.1 * flow[loaded][1:])
        starts |= np.diff(volts) > 0.4 * np.ptp(volts)
        for each in np.split(loaded, np.flatnonzero(starts) + 1):
            first = each[0]
            before = int(rows[first - 1]) if first and flow[first - 1] <= noise else None
            if len(each) >= _FEWEST_ROWS:
                yield before, rows[first : each[-1] + 1]

    def _under_load(
        self, label: str, before: int | None, part: Indices
    ) -> Iterator[DischargeCurve]:
        """Yield what is left of a discharge without its rests or its tail at constant voltage."""
        charge, current = self._charge(before, part), self.current[part]
        spans = np.maximum(np.diff(charge, prepend=0.0), 0.0)
        if not spans.any():
            return
        kept = np.flatnonzero(current > 0.5 * np.average(current, weights=spans))
        kept = kept[np.argsort(charge[kept], kind="stable")]
        rows = part[kept]
        if len(rows) < _FEWEST_ROWS:
            return
        rested = np.nan
        if before is not None and abs(self.current[before]) < 0.02 * current.max():
            rested = self.voltage[before]
        if "label" not in self.columns and not RATE.search(label):
            label = ""
        name = label or f"{np.median(current[kept]):.3g} A"
        measured = self.current[rows], self.voltage[rows], self.temperature[rows]
        yield DischargeCurve(name, charge[kept], *measured, self.ambient[rows[0]], rested)

    def _charge(self, before: int | None, part: Indices) -> Array:
        """Return the charge that a discharge has drawn by each of its rows."""
        current = self.current[part]
        if self.count is None:
            assert self.time is not None
            return _integrated(self.time[part], current, is_first=before is None)
        count = self.count[part] * np.sign(np.sum(np.sign(np.diff(self.count[part]))))
        rises = np.diff(count)
        has_restarted = (rises < 0) & (np.abs(count[1:]) < 0.7 * np.abs(count[:-1]))
        rises[has_restarted] = np.abs(count[1:][has_restarted])
        lead = max(count[0], 0.0)  # what was drawn before the first row
        if before is not None:
            lead = min(abs(count[0]), abs(self.count[part[0]] - self.count[before]))
        elif self.time is not None:
            by_clock = 1.5 * current[0] * self.time[part[0]] + 0.01 * rises.sum()
            if not lead <= min(by_clock, 0.25 * rises.sum()):
                self.columns.note("counted a discharge from its first row, which is not at 0 Ah.")
                lead = 0.0
        if self.time is not None and not self._is_count_sound(rises, part):
            return _integrated(self.time[part], current, is_first=before is None)
        return np.cumsum([lead, *rises])

    def _is_count_sound(self, rises: Array, part: Indices) -> bool:
        """Return whether the count follows ∫I dt, or False if it stands still. Refuse any other."""
        assert self.time is not None
        columns, current, steps = self.columns, self.current[part], np.diff(self.time[part])
        if not (steps > 0).any() or "current" not in columns:
            return True
        # What flowed is unknown across a change of load, a restart, or a pause of the logger.
        steady = np.abs(np.diff(current)) < 0.3 * current[1:]
        steady &= (steps >= 0) & (steps <= 10 * np.median(steps[steps > 0]))
        integral = np.sum((steps * (current[1:] + current[:-1]) / 2)[steady])
        counted = rises[steady].sum()
        if not np.count_nonzero(rises):
            columns.note(f"{columns.name('charge')} stands still, so the current is integrated.")
            return False
        is_brief = max(steps[steady].sum(), counted / current.max()) < _SHORTEST_CHECKED
        if is_brief or abs(counted - integral) <= _COUNT_IS_SURE * integral:
            return True
        problem = (
            f"from line {columns.sheet.lines[part[0]]} on, {columns.name('charge')} counts "
            f"{counted / 3600:.4g} Ah where the current and the clock give {integral / 3600:.4g} Ah"
        )
        if abs(counted - integral) > _COUNT_IS_POSSIBLE * integral:
            advice = "check their units. To trust the count, name the time as ignore"
            raise columns.ask(f"{problem}; {advice}. To trust the clock", {"charge": IGNORE})
        advice = "The count is used; columns: {charge: ignore} sets it aside."
        columns.note(Caution(f"{problem}. {advice}"))
        return True


def read_logs(source: Source, capacity: float | None, named: Named) -> list[Log]:
    """Return a file's one log, or one for each rate where the rates stand side by side."""
    columns = Columns(source, QUANTITIES, named, _LAYOUTS, _without_rate)
    if "voltage" not in columns:
        raise columns.missing(f"there is no voltage; expected {_EXAMPLE}", "voltage")
    columns.read()
    in_order = {
        key: sorted(found, key=lambda each: each.position)
        for key, found in columns.candidates.items()
    }
    voltages = in_order["voltage"]
    repeated = [key for key, found in in_order.items() if len(found) == len(voltages)]
    has_one_name = len({each.heading.name for each in voltages}) == 1
    is_paired = has_one_name or {"charge", "soc", "dod"} & {*repeated}
    is_rated = all(RATE.search(columns.sheet.names[each.position]) for each in voltages)
    has_own_current = "current" in repeated or "current" not in columns
    if columns.is_named("voltage") or not (is_rated or is_paired) or not has_own_current:
        return [Log(columns, capacity)]
    sets = ({key: in_order[key][at] for key in repeated} for at in range(len(voltages)))
    return [Log(columns.narrowed(each), capacity) for each in sets]


def _without_rate(heading: Heading) -> Heading:
    """Return a heading without its rate. A rate alone heads voltages."""
    if "%" in heading.text or heading.unit in ("percent", "pct"):
        heading = heading._replace(name=f"{heading.name}percent")
    if not RATE.search(heading.text):
        return heading
    rest = re.sub(r"[(\[]\s*[)\]]", "", RATE.sub("", heading.text)).strip(" _@,-") or "voltage"
    return Heading.of(f"[{rest}]" if is_unit(rest) and rest[0] not in "([" else rest)


def _restarts(values: Array) -> Mask:
    """Return where a clock or a count falls back towards 0."""
    has_run = values[:-1] > 0.02 * np.nanmax(values) - 0.02 * np.nanmin(values)
    return np.asarray((values[1:] < 0.7 * values[:-1]) & has_run)


def _drawn(current: Array, voltage: Array) -> Array:
    """Return the current as positive in a discharge, which is what lowers the voltage.

    Some cyclers write no sign at all. A charge is then a steady load that raises the voltage.
    """
    noise = _NO_LOAD * np.abs(current).max()
    if (current > noise).any() and (current < -noise).any():
        steady = np.abs(np.diff(current)) < 0.1 * np.abs(current[1:])
        steady &= np.abs(current[1:]) > noise
        rise = np.diff(voltage)[steady] @ np.sign(current[1:])[steady]
        return -current if rise > 0 else current
    drawn = current * np.sign(current.sum())
    changes = np.flatnonzero(np.abs(np.diff(drawn)) > 0.3 * drawn[1:] + noise) + 1
    span, is_charge = np.ptp(voltage), False
    for rows in np.split(np.arange(len(drawn)), changes):
        # A charge may go on at a constant voltage, until a rest or a fall of the voltage.
        least = -0.05 if is_charge else 0.2
        rises = voltage[rows[-1]] - voltage[rows[0]] > least * span
        is_charge = rises and np.median(drawn[rows]) > noise
        if is_charge:
            drawn[rows] *= -1
    return np.asarray(drawn)


def _integrated(time: Array, current: Array, is_first: bool) -> Array:
    """Return q = ∫I dt. Where a rest starts or ends between two rows, the load gets a usual step.

    With no row before it, a discharge whose first row is about one step after 0 s began at 0 s.
    """
    steps = np.where(_restarts(time), time[1:], np.maximum(np.diff(time), 0.0))
    loaded = current > 0.5 * np.median(current[current > 0.1 * current.max()])
    both = loaded[1:] & loaded[:-1]
    if both.any():
        edges = loaded[1:] != loaded[:-1]
        steps[edges] = np.minimum(steps[edges], np.median(steps[both]))
    lead = time[0] if is_first and len(steps) and 0 < time[0] < 1.5 * steps[0] else 0.0
    return np.cumsum([lead * current[0], *(steps * (current[1:] + current[:-1]) / 2)])
