"""The `accounting` section."""

from collections.abc import Sequence
from typing import Annotated, get_args

from hemsim.errors import BadValueError, quoted
from hemsim.inputs.sections.base import Efficiency, NotNegative, Section, default
from hemsim.inputs.sections.context import Context
from hemsim.inputs.values import units
from hemsim.inputs.values.fields import Choice, Measure, Price, Priced
from hemsim.model.accounting import Accounting, Objective
from hemsim.model.powertrain import Powertrain

_KEY = ("accounting",)
_FUEL_PRICE = Price(Measure(units.PER_MASS, least="0"), Measure(units.PER_VOLUME, least="0"))
_SIGNS = {"$": "USD", "€": "EUR", "£": "GBP"}
# What each objective needs to know of fuel, and of electricity.
_NEEDS = {"co2": ("fuel_co2", "grid_co2"), "cost": ("fuel_price", "electricity_price")}


class AccountingKeys(Section):
    """What is minimised, and what fuel, electricity and time come to."""

    objective: Annotated[Objective, Choice(*get_args(Objective))] | None = None
    fuel_price: Annotated[Priced, _FUEL_PRICE] | None = None
    electricity_price: Annotated[Priced, Price(Measure(units.PER_ENERGY, least="0"))] | None = None
    time_price: Annotated[Priced, Price(Measure(units.PER_TIME, least="0"))] | None = None
    grid_co2: Annotated[float, Measure(units.CO2_PER_ENERGY, least="0")] | None = None
    charging_efficiency: Efficiency = default("1")
    fuel_co2: NotNegative = default("3.16")
    fuel_energy: Annotated[float, Measure(units.HEATING_VALUE, above="0")] = default("43 MJ/kg")
    fuel_density: Annotated[float, Measure(units.FUEL_DENSITY, above="0")] = default("0.8 kg/l")


def build_accounting(
    spec: AccountingKeys, trains: Sequence[Powertrain], context: Context
) -> Accounting:
    """For the mission's own powertrain, which comes first, and its reference's."""
    fuel, grid = spec.fuel_price, spec.electricity_price
    currency = _currency(spec)
    for train, whose in zip(trains, ((), ("reference",)), strict=False):
        own = train.battery.life.currency if train.battery and train.battery.life else ""
        if own and currency and _code(own) != _code(currency):
            problem = f"is in {quoted(own)}, and accounting in {quoted(currency)}; use only one"
            raise BadValueError((*whose, "powertrain", "battery", "life", "price"), problem)
    per_kg = fuel.amount.value if fuel else None
    if fuel and fuel.amount.kind is units.PER_VOLUME:
        per_kg = fuel.amount.value / spec.fuel_density
    objective: Objective = spec.objective or ("fuel" if trains[0].turbine else "energy")
    if objective in _NEEDS:
        of_fuel, of_grid = _NEEDS[objective]
        for name, part in ((of_fuel, "turbine"), (of_grid, "battery")):
            if any(getattr(train, part) for train in trains):
                context.attempt(spec.required, _KEY, name, f"for objective: {objective}")
        fuel_weight = spec.fuel_co2 if objective == "co2" else per_kg
        if fuel_weight == 0 and any(train.hybrid for train in trains):
            problem = f"expected more than 0 for objective: {objective}, or fuel would be free"
            raise BadValueError((*_KEY, of_fuel), problem)
    accounting = Accounting(
        objective=objective,
        fuel_price=per_kg,
        electricity_price=grid.amount.value if grid else None,
        grid_co2=spec.grid_co2,
        charging_efficiency=spec.charging_efficiency,
        fuel_co2=spec.fuel_co2,
        fuel_energy=spec.fuel_energy,
        currency=currency,
        time_price=spec.time_price.amount.value if spec.time_price else 0.0,
    )
    if spec.time_price and objective != "cost" and accounting.rates("cost", trains[0]) is None:
        missing = "fuel_price" if trains[0].turbine and not fuel else "electricity_price"
        context.note((*_KEY, "time_price"), f"unused, since a cost also needs {missing}.")
    return accounting


def _currency(spec: AccountingKeys) -> str:
    """Return the currency as the first price to have one writes it. The others must agree."""
    first_name, first_label = "", ""
    for name in ("fuel_price", "electricity_price", "time_price"):
        price: Priced | None = getattr(spec, name)
        if price is None or not price.currency:
            continue
        if not first_label:
            first_name, first_label = name, price.currency
        elif _code(price.currency) != _code(first_label):
            problem = (
                f"is in {quoted(price.currency)}, and {first_name} in {quoted(first_label)}; "
                "use one currency"
            )
            raise BadValueError((*_KEY, name), problem)
    return first_label


def _code(currency: str) -> str:
    return _SIGNS.get(currency, currency).upper()
