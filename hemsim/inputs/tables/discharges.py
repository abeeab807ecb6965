"""A cell's discharges, from a cycler's log or a data sheet, and the table that is fitted to them.

Each discharge starts from full, so the charge q that it has drawn gives its state of charge,
s = 1 − q / capacity. At each s the discharges are points (I, V) on the line V = U − I·R, and
least squares gives U and R.
"""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from hemsim.errors import Caution, InputError, quoted
from hemsim.inputs.documents.sources import Source
from hemsim.inputs.tables import clock
from hemsim.inputs.tables.cells import DEPTH_NAMES, SOC_NAMES, as_fractions
from hemsim.inputs.tables.columns import listed
from hemsim.inputs.tables.header_rows import RATE
from hemsim.inputs.tables.headers import Heading, is_unit
from hemsim.inputs.tables.sheet import Sheet
from hemsim.inputs.values import units
from hemsim.model.arrays import Array, Indices, runs
from hemsim.model.battery import ROOM_TEMPERATURE, Cell, CellTable, Discharge, arrhenius_factor

# What each column is for: its kind of unit, its names, those that push out the others, and the
# unit that a message suggests. An Arbin cycler writes these units without saying so.
_ROLES = {
    "voltage": (units.VOLTAGE, "volt|^[uv]$|^e(cell|we)$", "^(cell|terminal)?voltage$", "V"),
    "current": (units.CURRENT, "^current|^i$|^amps$", "^current$", "A"),
    "charge": (units.CHARGE, "capacity|^q$|drawn", "dis|drawn", "Ah"),
    "time": (units.TIME, "^t$|^(test|total|step|elapsed)?time$", "test|total|^time$", "s"),
    "temperature": (units.TEMPERATURE, "^(aux|cell)?temp", "cell|surf|batt|^temp[a-z]*$", "degC"),
}
_OTHERS = {"rate": "^(discharge)?c?rate[c]?$|^c$", "soc": SOC_NAMES, "depth": DEPTH_NAMES}
_LABEL = re.compile("^(test|label|name|curve|series|dataset|case|run|load|file)(name|id|no)?$")
_NOT_THE_CELLS = re.compile("amb|chamber|^charge(cap|ah|mah)|limit|nominal|rated|ocv|opencircuit")
_EXAMPLE = "'voltage [V]', 'current [A]' or 'C-rate', and 'time [s]' or 'charge drawn [Ah]'"

_SOCS = np.linspace(0.0, 1.0, 101)  # at which the table is fitted
_DISTINCT_RATES = 1.25  # the least ratio of the highest current to the lowest
_NO_LOAD = 0.002  # of the highest current, below which the cell is at rest
_POOR_FIT = 0.03  # V, RMS


class _Curve(NamedTuple):
    """One discharge in SI units, at rising charges drawn. Its temperature may be NaN."""

    label: str
    charge: Array
    current: Array
    voltage: Array
    temperature: Array
    rested_voltage: float = np.nan  # just before it

    @property
    def rate(self) -> float:
        return float(np.median(self.current))


def read_discharges(
    source: Source, capacity: float | None, activation_energy: float
) -> tuple[Cell, list[str]]:
    """The fitted cell. Its `capacity`, in A s, is the slowest discharge's unless it is given."""
    log = _Log(source, capacity)
    curves = sorted(_from_full(log), key=lambda curve: curve.rate)
    if curves[-1].rate < _DISTINCT_RATES * curves[0].rate:
        raise log.sheet.error(
            f"found one rate only, {curves[0].rate:.3g} A, from which a voltage cannot be told "
            "from a resistance; expected discharges from full at two or more rates"
            + "".join(f". It {note[:-1]}" for note in log.notes if note.startswith("left out what"))
        )
    measured = float(curves[0].charge[-1])
    if capacity and not 0.5 < measured / capacity < 2:
        raise log.sheet.error(
            f"the slowest discharge gives {measured / 3600:.4g} Ah, and cell.capacity is "
            f"{capacity / 3600:.4g} Ah; check the units, and that both are of one cell, not a pack"
        )
    if (longest := max(curve.charge[-1] for curve in curves)) > 1.1 * measured and not capacity:
        text = (
            f"the slowest discharge gives {measured / 3600:.4g} Ah, and a faster one "
            f"{longest / 3600:.4g} Ah. If it was stopped early, give cell.capacity."
        )
        log.notes.append(Caution(text))
    if capacity and longest < 0.95 * capacity:
        text = (
            f"the longest discharge gives only {longest / 3600:.4g} Ah, so below "
            f"{1 - longest / capacity:.0%} charge the voltage is held at its last value."
        )
        log.notes.append(Caution(text))
    curves = _at_known_temperatures(curves, activation_energy, log.notes)
    cell = _fit(curves, capacity or measured, activation_energy, log.sheet)
    return cell, [_described(cell), *log.notes]


class _Log:
    """The file's rows as separate discharges, whatever its layout."""

    def __init__(self, source: Source, capacity: float | None) -> None:
        self.sheet = sheet = Sheet(source, _score)
        self.capacity = capacity
        self.notes: list[str] = []
        self.rates = [_rate_in(name) for name in sheet.names]
        self.headings = [
            _plain_heading(name, heading) if rate or name.lower() in ("ah", "mah") else heading
            for name, heading, rate in zip(sheet.names, sheet.headings, self.rates, strict=True)
        ]
        self.is_arbin = {"testtime", "stepindex"} <= {each.name for each in self.headings}
        self.roles = [_role(each) for each in self.headings]
        if not {"time", "charge"} & set(self.roles):  # then a time stamp will do
            for index in clock.candidates(self.headings)[:1]:
                self.roles[index] = "time"
        if "voltage" not in self.roles:
            raise self._missing("voltage")
        sheet.read(range(len(sheet.names)))
        self.curves = [curve for columns in self._sets() for curve in self._curves(columns)]

    def _missing(self, what: str) -> InputError:
        found = ", ".join(self.sheet.names)[:200]
        return self.sheet.error(f"there is no {what}; expected {_EXAMPLE}, and found {found}")

    def _sets(self) -> list[dict[str, int]]:
        """The columns by role: one set, or one for each rate where the rates stand side by side."""
        found: dict[str, list[int]] = {}
        for index, role in enumerate(self.roles):
            found.setdefault(role, []).append(index)
        found.pop("", None)
        count = len(found["voltage"])
        rated = sum(bool(self.rates[index]) for index in found["voltage"])
        paired = any(len(found.get(role, ())) == count for role in ("charge", "soc", "depth"))
        repeated = len({self.headings[index].name for index in found["voltage"]}) == 1
        if not (rated == count or paired or repeated):
            count = 1
        for role, indices in found.items():
            if len(indices) > 1 and (count == 1 or len(indices) != count):
                best = _ROLES[role][2] if role in _ROLES else ""
                indices = [i for i in indices if re.search(best, self.headings[i].name)] or indices
                if len(indices) > 1 and role not in ("temperature", "label"):
                    names = " and ".join(quoted(self.sheet.names[index]) for index in indices[:2])
                    raise self.sheet.error(f"{names} could both be the {role}; keep one")
                found[role] = indices[:1]
        return [{role: each[n % len(each)] for role, each in found.items()} for n in range(count)]

    def _note(self, text: str) -> None:
        self.notes += [text] * (text not in self.notes)

    def _values(self, role: str, columns: dict[str, int]) -> Array:
        """In SI units, and NaN in an empty cell."""
        index, (kind, _, _, usual) = columns[role], _ROLES[role]
        heading = self.headings[index]
        if role == "time" and ":" in self.sheet.texts(index)[0]:
            every_row = np.ones(len(self.sheet.lines), bool)
            return np.asarray(clock.read(self.sheet, index, heading.unit, every_row).seconds)
        values = self.sheet.numbers(index)
        values[np.abs(values) > 1e15] = np.nan  # a logger's mark for no reading
        if role != "temperature" and np.isnan(values).all():
            raise self.sheet.error("this column is empty; fill it, or remove it", index)
        in_volts = role == "voltage" and not (values > 6).any()
        if not heading.unit and (self.is_arbin or in_volts):
            heading = heading._replace(unit=usual)
            self._note(f"took {quoted(self.sheet.names[index])} to be in {usual}.")
        if not (factor := heading.factor(kind)):
            raise self.sheet.error(f"expected a unit, as in '{role} [{usual}]'", index)
        return values * factor + (units.scale_zero(heading.unit) if role == "temperature" else 0)

    def _nominal(self, charge: Array | None, reason: str) -> float:
        """The capacity to which a C-rate or a state of charge refers."""
        if self.capacity:
            return self.capacity
        if charge is None:
            raise self.sheet.error(f"with {reason}, the cell's size is unknown; give cell.capacity")
        drawn = [index for index, role in enumerate(self.roles) if role == "charge"]
        most = max(np.nanmax(np.abs(self._values("charge", {"charge": i}))) for i in drawn)
        self._note(f"took 1 C to be {most / 3600:.4g} A; cell.capacity would set it.")
        return float(most)

    def _charge(self, columns: dict[str, int]) -> Array | None:
        if "charge" in columns:
            return np.abs(self._values("charge", columns))
        role = next((role for role in ("soc", "depth") if role in columns), None)
        if role is None or ("time" in columns and "current" in columns):
            return None
        index = columns[role]
        shares = as_fractions(self.sheet.numbers(index), self.sheet.names[index], self.notes)
        return (1 - shares if role == "soc" else shares) * self._nominal(None, "no charge in Ah")

    def _current(self, columns: dict[str, int], charge: Array | None) -> Array:
        """From its own column, or else from a rate such as '2C' in a label or in a heading."""
        if "current" in columns:
            return self._values("current", columns)
        index = columns.get("rate", columns.get("label"))
        labels = self._labels(index)
        rates = {label: _rate_in(label) for label in set(labels)}
        headed = next(filter(None, (self.rates[each] for each in columns.values())), None)
        if all(rates.values()) or headed:
            amperes = {}
            for label, rate in rates.items():
                size, is_c_rate = rate or headed or (0.0, False)
                per = self._nominal(charge, "C-rates and times") / 3600 if is_c_rate else 1.0
                amperes[label] = size * per
            return np.array([amperes[label] for label in labels])
        if "rate" not in columns:
            raise self._missing("current or C-rate, in a column, a label or a heading")
        c_rates = self.sheet.numbers(columns["rate"])
        return c_rates * self._nominal(charge, "C-rates and times") / 3600

    def _labels(self, index: int | None) -> list[str]:
        """A label that is written once holds for the rows below it."""
        if index is None:
            return [""] * len(self.sheet.lines)
        labels = [cell.strip() for cell in self.sheet.texts(index)]
        for row in range(1, len(labels)):
            labels[row] = labels[row] or labels[row - 1]
        return labels

    def _curves(self, columns: dict[str, int]) -> list[_Curve]:
        voltage, charge = self._values("voltage", columns), self._charge(columns)
        if charge is None and "time" not in columns:
            raise self._missing("time or charge drawn")
        current = self._current(columns, charge)
        time = self._values("time", columns) if "time" in columns else None
        temperature = np.full(len(voltage), np.nan)
        if "temperature" in columns:
            temperature = self._values("temperature", columns)
        along = time if charge is None else charge
        assert along is not None
        labels = np.array(self._labels(columns.get("label", columns.get("rate"))))
        if "label" not in columns and len(set(labels)) > 20:  # measured C-rates are no labels
            labels[:] = ""
        is_whole = np.isfinite(voltage + current + along)
        if lines := [
            str(self.sheet.lines[row]) for row in np.flatnonzero(~is_whole & (voltage > 0))
        ]:
            self._note(f"left out the lines that lack a value: {listed(lines, 12)}.")
        if (wrong := is_whole & (voltage <= 0)).any():
            row = int(np.argmax(wrong))
            raise self.sheet.error("expected a voltage above 0", columns["voltage"], row)

        curves = []
        for label in dict.fromkeys(labels[is_whole].tolist()):
            rows = np.flatnonzero(is_whole & (labels == label))
            if time is None and len(set(current[rows])) <= 20:  # digitised, and so in any order
                rows = rows[np.lexsort((along[rows], current[rows]))]
            drawing = np.zeros(len(current))
            drawing[rows] = _drawn(current[rows], voltage[rows])
            name = label if "label" in columns or _rate_in(label) else ""
            for before, part in _split(rows, drawing, voltage, along):
                if charge is None:
                    drawn = _integrated(along[part], drawing[part], is_first=before is None)
                else:
                    drawn = _counted(charge, part, before, has_clock=time is not None)
                whole = _Curve(name, drawn, drawing[part], voltage[part], temperature[part])
                if before is not None and abs(drawing[before]) < 0.02 * drawing[part].max():
                    whole = whole._replace(rested_voltage=float(voltage[before]))
                curves += _under_load(whole)
        return curves


def _role(heading: Heading) -> str:
    """By its unit, or failing that by its name. An empty string if it is of no use here."""
    if _NOT_THE_CELLS.search(heading.name):
        return ""
    for role, pattern in _OTHERS.items():
        if re.search(pattern, heading.name) and not heading.factor(units.CURRENT):
            return role
    for role, (kind, _, _, _) in _ROLES.items():
        if heading.factor(kind):
            return role
    named = (role for role, each in _ROLES.items() if re.search(each[1], heading.name))
    return next(named, "label" if _LABEL.match(heading.name) else "")


def _rate_in(text: str) -> tuple[float, bool] | None:
    """The one rate in a label such as '0.5C', 'C/10' or '10 A', and whether it is a C-rate."""
    found = RATE.findall(text)
    if len(found) != 1:
        return None
    size, unit, divisor = found[0]
    number = float((size or divisor).replace(",", "."))
    if not number:
        return None
    return (1 / number, True) if divisor else (number / (1000 if unit == "mA" else 1), unit == "C")


def _plain_heading(name: str, heading: Heading) -> Heading:
    """Without its rate. What is left may be only a unit, and a rate alone heads voltages."""
    rest = re.sub(r"[(\[]\s*[)\]]", "", RATE.sub("", name)).strip(" _@,-") or "voltage"
    bare = Heading.of(f"[{rest}]" if is_unit(rest) and rest[0] not in "([" else rest)
    from_another_row = "" if heading.factor(units.CURRENT) else heading.unit
    return bare._replace(unit=bare.unit or from_another_row)


def _score(headings: list[Heading]) -> int:
    has_rate = (re.search(r"\d(c|m?a)|^c\d", each.whole) for each in headings)
    return 2 * sum(bool(_role(each)) for each in headings) + sum(map(bool, has_rate))


def _drawn(current: Array, voltage: Array) -> Array:
    """The current, positive in a discharge. Whichever the convention, that lowers the voltage.

    Some cyclers write no sign at all. A charge is then a steady load that raises the voltage.
    """
    noise = _NO_LOAD * np.abs(current).max()
    if (current > noise).any() and (current < -noise).any():
        steady = np.abs(np.diff(current)) < 0.1 * np.abs(current[1:])
        rise = np.sum(
            (np.diff(voltage) * np.sign(current[1:]))[steady & (np.abs(current[1:]) > noise)]
        )
        return -current if rise > 0 else current
    drawn = current * np.sign(current.sum())
    changes = np.flatnonzero(np.abs(np.diff(drawn)) > 0.3 * drawn[1:] + noise) + 1
    span, is_charge = np.ptp(voltage), False
    for rows in np.split(np.arange(len(drawn)), changes):
        # A charge may go on at a constant voltage, until a rest or a fall of the voltage.
        least = -0.05 if is_charge else 0.2
        rises = voltage[rows[-1]] - voltage[rows[0]] > least * span
        is_charge = rises and np.median(drawn[rows]) > noise
        drawn[rows] *= -1 if is_charge else 1
    return np.asarray(drawn)


def _split(
    rows: Indices, current: Array, voltage: Array, along: Array
) -> list[tuple[int | None, Indices]]:
    """The rows of each discharge with the rests inside it, and the rest or charge just before.

    A new one starts after a charge, where the time or charge `along` it starts again, and where
    the voltage under load leaps up, as it does if the charge between two was not logged.
    """
    flow = current[rows]
    noise = _NO_LOAD * np.abs(flow).max()
    loaded = np.flatnonzero(flow > noise)
    if not len(loaded):
        return []
    charging = np.zeros(len(rows), bool)
    for start, stop in runs(flow < -noise):
        charging[start:stop] = stop - start > 2 or flow[start:stop].min() < -10 * noise
    at, volts = along[rows[loaded]], voltage[rows[loaded]]
    starts = (
        (np.diff(np.cumsum(charging)[loaded]) > 0)
        | (np.diff(at) < -0.3 * at[:-1]) & (at[:-1] > 0.02 * np.ptp(at))
        | (np.diff(volts) > 0.4 * np.ptp(volts))
    )
    parts = []
    for each in np.split(loaded, np.flatnonzero(starts) + 1):
        first = each[0]
        before = int(rows[first - 1]) if first and flow[first - 1] <= noise else None
        parts.append((before, rows[first : each[-1] + 1]))
    return parts


def _counted(charge: Array, part: Indices, before: int | None, has_clock: bool) -> Array:
    """The charge that these rows have drawn. A cycler's count may run on from earlier ones."""
    start = charge[part[0]]
    if before is not None:
        return np.asarray(charge[part] - min(start, charge[before]))
    return np.asarray(charge[part] - start * (has_clock and start > 0.2 * charge[part].max()))


def _under_load(curve: _Curve) -> list[_Curve]:
    """Without its rests, or its tail at a constant voltage. Nothing if too few rows are left."""
    spans = np.maximum(np.diff(curve.charge, prepend=0.0), 0.0)
    if not spans.any():
        return []
    rows = np.flatnonzero(curve.current > 0.5 * np.average(curve.current, weights=spans))
    rows = rows[np.argsort(curve.charge[rows], kind="stable")]
    charge, current, voltage, temperature = (column[rows] for column in curve[1:5])
    label = curve.label or f"{np.median(current):.3g} A"
    kept = _Curve(label, charge, current, voltage, temperature, curve.rested_voltage)
    return [kept] if len(rows) >= 4 else []


def _integrated(time: Array, current: Array, is_first: bool) -> Array:
    """q = ∫I dt. Where a rest starts or ends between two rows, the load is given a usual step.

    With no row before it, a discharge whose first row is about one step after 0 s began at 0 s.
    """
    steps = np.maximum(np.diff(time), 0.0)
    loaded = current > 0.5 * np.median(current[current > 0.1 * current.max()])
    both = loaded[1:] & loaded[:-1]
    if both.any():
        steps = np.where(
            loaded[1:] == loaded[:-1], steps, np.minimum(steps, np.median(steps[both]))
        )
    lead = time[0] if is_first and len(steps) and 0 < time[0] < 1.5 * steps[0] else 0.0
    return np.cumsum([lead * current[0], *(steps * (current[1:] + current[:-1]) / 2)])


def _from_full(log: _Log) -> list[_Curve]:
    """A log also holds pulses, and discharges of a cell that was only partly charged."""
    falling = [curve for curve in log.curves if curve.voltage[-1] < curve.voltage[0]]
    if not falling:
        raise log.sheet.error(
            "found no discharge: four or more rows in which the voltage falls as charge is drawn. "
            "A column of charge must count what is drawn, not what is left"
        )
    longest = max(curve.charge[-1] for curve in falling)
    curves = [curve for curve in falling if curve.charge[-1] > 0.3 * longest]
    margin = 0.04 * max(np.ptp(curve.voltage) for curve in curves)

    def is_full(curve: _Curve) -> bool:
        """A fuller cell lasts longer, and rests higher or starts higher under as heavy a load."""
        return not any(
            other.rested_voltage > curve.rested_voltage + margin
            or (other.rate > 0.95 * curve.rate and other.voltage[0] > curve.voltage[0] + 2 * margin)
            for other in curves
            if other.charge[-1] > 1.03 * curve.charge[-1]
        )

    kept = [curve for curve in curves if is_full(curve)]
    if others := [each for each in log.curves if not any(each is curve for curve in kept)]:
        names = [f"{quoted(each.label)} ({each.charge[-1] / 3600:.3g} Ah)" for each in others]
        log.notes.append(f"left out what is no whole discharge from full: {listed(names, 6)}.")
    return kept


def _at_known_temperatures(
    curves: list[_Curve], activation_energy: float, notes: list[str]
) -> list[_Curve]:
    """R is referred to 25 °C only by both measured temperatures and an activation energy.

    Otherwise it stays as it was in the tests, which includes the cell's warming of itself.
    """
    known = [(each.temperature > 170) & (each.temperature < 420) for each in curves]
    is_measured = all(mask.any() for mask in known)
    if is_measured:
        curves = [
            each._replace(temperature=np.interp(each.charge, each.charge[at], each.temperature[at]))
            for each, at in zip(curves, known, strict=True)
        ]
    if is_measured and activation_energy:
        notes.append("the resistance is referred to 25 °C by the measured temperatures.")
        return curves
    if activation_energy:
        text = (
            "not every discharge has temperatures, so the fitted resistance is taken as that at "
            "25 °C. If the cell grew warm in the tests, activation_energy counts that gain twice."
        )
        notes.append(Caution(text))
    elif is_measured and (spread := np.ptp([each.temperature[0] for each in curves])) > 10:
        text = f"the discharges start up to {spread:.0f} K apart; give cell.activation_energy."
        notes.append(Caution(text))
    return [
        each._replace(temperature=np.full(len(each.charge), ROOM_TEMPERATURE)) for each in curves
    ]


def _resampled(socs: Array, values: Array) -> Array:
    """At `_SOCS`, and held beyond its ends. Close rows are averaged first, against noise."""
    _, bins, counts = np.unique(np.round(socs * 200), return_inverse=True, return_counts=True)
    mean_socs, means = (np.bincount(bins, each) / counts for each in (socs, values))
    if socs[-1] < mean_socs[0]:  # the end is steep, so its last row counts
        mean_socs, means = np.append(socs[-1], mean_socs), np.append(values[-1], means)
    return np.interp(_SOCS, mean_socs, means)


def _fit(curves: list[_Curve], capacity: float, activation_energy: float, sheet: Sheet) -> Cell:
    """The line V = U − R·x at each s, with x = I·R(T)/R(25 °C).

    Its slope is R = −Σ(x − x̄)(V − V̄) / Σ(x − x̄)², and U = V̄ + R·x̄. Faster discharges end
    sooner. Where too few are left to give a slope, R is held, and U follows from those that are.
    """
    socs = [1 - each.charge / capacity for each in curves]
    loads = [
        each.current * arrhenius_factor(activation_energy, each.temperature) for each in curves
    ]
    x = np.array([_resampled(*pair) for pair in zip(socs, loads, strict=True)])
    v = np.array([_resampled(s, each.voltage) for s, each in zip(socs, curves, strict=True)])
    ends = np.array([s[-1] for s in socs])
    has_ended = ends[:, None] > _SOCS + 1e-9
    has_ended[np.argmin(ends)] = False  # the longest stands for whatever charge is left
    x[has_ended] = v[has_ended] = np.nan

    mean_x, mean_v = np.nanmean(x, axis=0), np.nanmean(v, axis=0)
    spread = np.nanmax(x, axis=0) - np.nanmin(x, axis=0)
    sloped = spread > 0.1 * spread.max()
    squares = np.where(sloped, np.nansum((x - mean_x) ** 2, axis=0), np.inf)
    resistances = -np.nansum((x - mean_x) * (v - mean_v), axis=0) / squares
    sound = resistances > 0
    if sound.sum() <= 0.8 * sloped.sum():
        raise sheet.error(
            "the faster discharges have the higher voltage, which means a negative resistance; "
            "check which rate is which, and that each starts from full"
        )
    resistances = np.interp(_SOCS, _SOCS[sound], resistances[sound])
    voltages = mean_v + resistances * mean_x
    # Noise may make U fall with s. This is midway between the rising curves above and below it.
    voltages = (np.maximum.accumulate(voltages) + np.minimum.accumulate(voltages[::-1])[::-1]) / 2

    measured = []
    for each, s, load in zip(curves, socs, loads, strict=True):
        fitted = np.interp(s, _SOCS, voltages) - load * np.interp(s, _SOCS, resistances)
        columns = each.charge, each.current, each.voltage, fitted
        measured.append(Discharge(each.label, *(column[s > -1e-9] for column in columns)))
    table = CellTable(_SOCS, voltages, resistances[None], discharges=tuple(measured))
    return Cell(table, capacity, activation_energy=activation_energy)


def _described(cell: Cell) -> str:
    discharges, error = cell.table.discharges, cell.table.fit_error or 0.0
    largest = max(np.abs(each.fitted - each.voltage).max() for each in discharges)
    labels = listed([each.label for each in discharges], 8)
    text = (
        f"fitted to {len(discharges)} discharges ({labels}): RMS error {1e3 * error:.1f} mV, "
        f"largest {1e3 * largest:.0f} mV. The cell holds "
        f"{cell.capacity / 3600:.4g} Ah and {cell.energy / 3600:.4g} Wh, and has "
        f"{1e3 * cell.resistance(0.5):.3g} mohm at half charge."
    )
    if len(discharges) == 2:
        text += " A line passes through any two rates, so only a third would test the fit."
    if error > _POOR_FIT:
        return Caution(f"{text} That is a poor fit; check that each starts from full.")
    return text
