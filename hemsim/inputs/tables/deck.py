"""An engine deck: power and fuel flow against altitude, speed and the day's temperature."""

from __future__ import annotations

import re

import numpy as np

from hemsim.errors import Caution
from hemsim.inputs.documents.sources import Source
from hemsim.inputs.tables.columns import UNNAMED, Named, Quantity, listed
from hemsim.inputs.tables.maps import FUEL, FUEL_QUANTITIES, fuel_flow, screen_fuel
from hemsim.inputs.tables.measurements import Measurements
from hemsim.inputs.values import units
from hemsim.model.accounting import FUEL_DENSITY, FUEL_ENERGY
from hemsim.model.arrays import Array, Indices, groups_of, levels
from hemsim.model.atmosphere import Atmosphere, SpeedKind, is_outside, standard_temperature
from hemsim.model.deck import Condition, Corrected, Deck
from hemsim.model.map_fit import fit_convex
from hemsim.wording import format_amount, format_power

_OFFSET = "^isa$|isadev|offset|deviation|^delta(t|isa)|^[dδ](t|isa)"
_AIR = "amb[a-z]*t|^tamb|^oat|^sat$|^t0$|(static|outside|air)temp"
_DAYS = ("isa_offset", "oat", "temperature")  # the surest first
QUANTITIES = {
    **FUEL_QUANTITIES,
    "altitude": Quantity(units.ALTITUDE, "alt|height|^[hz]p?$"),
    "mach": Quantity(units.NUMBER, "mach|^(m|ma|mn|m0|xm|xmn)$"),
    "eas": Quantity(units.SPEED, "^k?eas|equivalent", bare="^eas$"),
    "cas": Quantity(units.SPEED, "^k?[ci]as|calibrated|indicated", bare="^[ci]as$"),
    "tas": Quantity(units.SPEED, "^k?tas|speed|velocity|^v$", bare="^tas$|airspeed"),
    "isa_offset": Quantity(units.TEMPERATURE, _OFFSET, bare=_OFFSET),
    "oat": Quantity(
        units.TEMPERATURE, _AIR, bare="^oat$|amb[a-z]*temp", never="total|inlet|isa|exh"
    ),
    # It could be either of the two above.
    "temperature": Quantity(units.TEMPERATURE, "^isa|isa$|^temp(erature)?$|^t$", bare="^isa|isa$"),
}
_EXAMPLE = "'altitude [ft]', 'Mach', 'shaft power [kW]' and 'fuel flow [kg/h]'"
_SAYS_CORRECTED = re.compile("(?<!un)(?<!not)(?<!non)corr|referred")
_SPEEDS: tuple[SpeedKind, ...] = ("mach", "tas", "eas", "cas")
_LEAST_SLOPE = 0.01  # the solver needs a flow that rises from zero power on


def read_deck(
    source: Source,
    corrected: Corrected | None = None,
    fuel_density: float = FUEL_DENSITY,
    heating_value: float = FUEL_ENERGY,
    named: Named = UNNAMED,
) -> tuple[Deck, list[str]]:
    """Return the deck with a convex fit at each flight condition, and notes on the fits."""
    columns = Measurements(source, QUANTITIES, named)
    needed = [columns.require(_EXAMPLE, *each) for each in (["power"], FUEL, ["altitude"])]
    columns.use(*needed, columns.first_of(*_SPEEDS), columns.first_of(*_DAYS))
    _screen_conditions(columns)
    columns.leave_out(columns["power"] < 0, "a negative power", "check the column's sign")
    corrected = _settle(columns, corrected, fuel_density)
    power_factor, flow_factor = _conditions(columns).factors(corrected)
    screen_fuel(columns, fuel_density, heating_value * flow_factor / power_factor)
    columns.leave_out(fuel_flow(columns, fuel_density) == 0, "no fuel flow")

    at, power, flow = _conditions(columns), columns["power"], fuel_flow(columns, fuel_density)
    groups = groups_of(*at)
    columns.warn_of_pooling(groups, power)
    # Weighted so that the error is least as a share of each row's flow.
    fits = [fit_convex(power[rows], flow[rows], 1 / flow[rows], _LEAST_SLOPE) for rows in groups]
    unusable = np.ones(len(power), bool)
    for rows, fitted in zip(groups, fits, strict=True):
        unusable[rows] = fitted is None
    columns.leave_out(
        unusable,
        "no rise of fuel flow with power at their altitude and speed",
        "expected two or more powers at each flight condition",
    )
    first = np.array([rows[0] for rows in groups if not unusable[rows[0]]])
    conditions = Condition(*(column[first] for column in at))
    columns.refuse_scatter(*conditions)
    has_speed = any(kind in columns for kind in _SPEEDS)
    spans = {np.ptp(conditions.altitude[rows]) for rows in groups_of(conditions.isa_offset)}
    days_vary = min(spans) < np.ptp(conditions.altitude) and (
        "oat" in columns or "temperature" in columns
    )
    deck = Deck(conditions, tuple(filter(None, fits)), corrected, has_speed, bool(days_vary))
    return deck, [_described(deck), *_poor_fits(deck), *columns.notes]


def _screen_conditions(columns: Measurements) -> None:
    advice = "check the column's unit"
    outside = is_outside(columns["altitude"])
    columns.leave_out(outside, "an altitude outside the atmosphere that hemsim models", advice)
    _find_offsets(columns)
    columns.leave_out(np.abs(columns.get("isa_offset")) > 100, "an ISA offset above 100 K", advice)
    for kind in _SPEEDS:
        if kind in columns:
            wrong = (columns[kind] < 0) | (_conditions(columns).mach > 1)
            columns.leave_out(wrong, "a speed that is negative or supersonic", advice)
    if "tas" in columns and not re.search("tas|true", columns.column("tas").heading.name):
        columns.note(f"took {columns.name('tas')} to be the true airspeed.")


def _find_offsets(columns: Measurements) -> None:
    """Turn a column of the air's own temperature into offsets from the standard day.

    The values can tell one from the other: on any one day, an offset is the same at every
    altitude, and a temperature falls with it.
    """
    given = columns.first_of(*_DAYS)
    if given is None or columns.is_named("isa_offset"):
        return
    name, written, altitude = columns.name(given), columns[given], columns["altitude"]
    column = columns.column(given)
    kelvin = column.heading.to_si(columns.numbers(given), units.ABSOLUTE_TEMPERATURE)
    offsets = kelvin - standard_temperature(altitude)
    offsets = np.round(levels(offsets, 0.6))  # temperatures are often given to the degree
    is_air = np.median(np.abs(offsets)) < 100
    lapses = len(np.unique(offsets)) < len(np.unique(levels(written, 0.6))) / 1.5
    if given == "oat" or (is_air and (lapses or np.abs(written).min() > 150)):
        if not is_air:
            problem = "these are not temperatures of the air; an offset is headed 'ISA offset'"
            raise columns.error(problem, given)
        columns.put("isa_offset", offsets)
        text = f"took {name} to be the air's temperature, and found its offset from ISA."
        columns.note(Caution(text) if given == "isa_offset" else text)
    elif given == "isa_offset":
        return
    elif np.abs(written).min() > 100:
        columns.note(f"ignored {name}, which is too hot to be the air's.")
    elif "isa" in name.lower() and (np.ptp(altitude) or not written.all()):
        columns.put("isa_offset", written)
        columns.note(f"took {name} to be an offset from ISA.")
    else:
        problem = (
            "say which this is, by heading it 'ISA offset' or 'ambient temperature', or by naming "
            "it as isa_offset or oat. For the second"
        )
        raise columns.ask(problem, {"oat": columns.spelling(column)}, given)


def _conditions(columns: Measurements) -> Condition:
    offset, altitude = levels(columns.get("isa_offset"), 0.01), levels(columns["altitude"], 0.1)
    mach = levels(columns.get("mach"), 1e-5)
    for kind in _SPEEDS[1:]:
        if kind in columns:
            speed = levels(columns[kind], 0.01)
            for rows in groups_of(offset, speed):
                air, heights = Atmosphere(isa_offset=offset[rows[0]]), altitude[rows]
                true = air.true_airspeed(kind, speed[rows[0]], heights)
                mach[rows] = true / air.sound_speed(heights)
    return Condition(offset, altitude, mach)


def _settle(columns: Measurements, given: Corrected | None, density: float) -> Corrected:
    """Which columns are corrected. Only what headings and values agree on goes without asking."""
    fuel = columns.require(_EXAMPLE, *FUEL)
    says_power = bool(_SAYS_CORRECTED.search(columns.column("power").heading.whole))
    says_fuel = bool(_SAYS_CORRECTED.search(columns.column(fuel).heading.whole))
    if fuel == "sfc":  # the same whether corrected or not, so the flow follows the power
        says_fuel, given = says_power, "both" if given == "power" else given

    at, power, flow = _conditions(columns), columns["power"], fuel_flow(columns, density)
    low, high = (_full_power(at, power, level) for level in (at.altitude.min(), at.altitude.max()))
    doubt = ""
    if says_power != says_fuel:
        doubt = f"only the {'power' if says_power else 'fuel flow'} is labelled as corrected"
    elif not says_power and power[high] > 1.1 * power[low]:
        doubt = "the highest power rises with altitude, as only a corrected one does"

    def consumption(corrected: Corrected) -> Array:
        power_factor, flow_factor = at.factors(corrected)
        ends = [low, high]
        return (flow * flow_factor)[ends] / np.maximum(power * power_factor, 1e-9)[ends] * 3.6e6

    def outcome(corrected: Corrected) -> str:
        most = format_power(power[high] * at.factors(corrected)[0][high])
        return f"'{corrected}' gives {most} on {consumption(corrected)[1]:.3g} kg/kWh"

    top = f"at {format_amount(at.altitude[high], 'm')}"
    if given is None and doubt:
        raise columns.error(
            f"{doubt}; say which columns are divided by δ·√θ, in turbine.deck.corrected. At full "
            f"power {top}, {outcome('none')}, {outcome('power')}, and {outcome('both')}, against "
            f"{consumption('both')[0]:.3g} kg/kWh at {format_amount(at.altitude[low], 'm')}"
        )
    corrected = given or ("both" if says_power else "none")
    below, above = consumption(corrected)
    if (corrected == "none" and (says_power or doubt)) or (corrected == "power" and says_fuel):
        reason = doubt or "the headings say that both columns are corrected"
        columns.note(Caution(f"corrected is '{corrected}', but {reason}."))
    elif above > 1.5 * below:
        text = f"{top}, {outcome(corrected)}, against {below:.3g} kg/kWh at the lowest altitude."
        columns.note(Caution(f"check the key corrected: {text}"))
    return corrected


def _full_power(at: Condition, power: Array, altitude: float) -> int:
    rows: Indices = np.flatnonzero(at.altitude == altitude)
    return int(rows[np.argmax(power[rows])])


def _described(deck: Deck) -> str:
    errors = np.abs(deck.errors())
    which = {"none": "nothing", "power": "power", "both": "power and fuel flow"}[deck.corrected]
    return (
        f"convex fits to {len(errors)} points at {len(deck.maps)} flight conditions, with {which} "
        f"corrected: RMS error {np.sqrt(np.mean(errors**2)):.2%} of the fuel flow, largest "
        f"{errors.max():.2%}. At rest at sea level the table gives {format_power(deck.rating)}."
    )


def _poor_fits(deck: Deck) -> list[str]:
    """One figure for the whole deck would hide where it cannot be trusted."""
    poor = [
        format_amount(altitude, "m") + f" at Mach {mach:.2g}" * deck.has_speed
        for each, altitude, mach in zip(deck.maps, *deck.conditions[1:], strict=True)
        if np.sqrt(np.mean(each.relative_errors() ** 2)) > 0.03
    ]
    return [f"the RMS error is above 3% at {listed(poor, 6)}."] if poor else []
