"""What a flight's fuel and electricity come to, in energy, CO2 and money.

Each measure is a·F + b·E + c·E⁺. F is the fuel burnt in kg, E the net energy drawn from the
batteries in J, and E⁺ all that leaves them, which wears them out. So to minimise any of them is to
minimise F + (b/a)·E + (c/a)·E⁺: fuel, a price on battery energy, and a price on discharge.
Cost may also have a price on the block's duration, which no split of the power can change.
See docs/model.md#objectives.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from hemsim.model.powertrain import Powertrain

Objective = Literal["fuel", "energy", "co2", "cost"]

# The key of each in a flight's summary.
OBJECTIVE_FIGURES = {
    "fuel": "fuel_kg",
    "energy": "total_energy_MJ",
    "co2": "total_co2_kg",
    "cost": "cost",
}

# Of jet fuel, unless the mission gives others.
FUEL_DENSITY = 800.0  # kg/m³
FUEL_ENERGY = 43e6  # J/kg


@dataclass(frozen=True)
class Accounting:
    """In SI units. The defaults are those of jet fuel, with ICAO's factor for its CO2."""

    objective: Objective = "fuel"
    fuel_price: float | None = None
    electricity_price: float | None = None
    grid_co2: float | None = None
    charging_efficiency: float = 1.0
    fuel_co2: float = 3.16
    fuel_energy: float = FUEL_ENERGY
    currency: str = ""
    time_price: float = 0.0  # for each s of the block

    def rates(self, measure: Objective, train: Powertrain) -> tuple[float, float] | None:
        """a and b, or None if one is not known. b includes the losses of charging from the grid.

        The measures of fuel and CO2 are in kg, and that of energy in MJ.
        """
        fuel, grid = {
            "fuel": (1.0, 0.0),
            "energy": (self.fuel_energy / 1e6, 1e-6),
            "co2": (self.fuel_co2, self.grid_co2),
            "cost": (self.fuel_price, self.electricity_price),
        }[measure]
        fuel, grid = fuel if train.turbine else 0.0, grid if train.battery else 0.0
        return None if fuel is None or grid is None else (fuel, grid / self.charging_efficiency)

    def wear_rate(self, measure: Objective, train: Powertrain) -> float:
        """c, for each J that leaves a battery."""
        life = train.battery.life if train.battery else None
        return {"cost": life.wear_price, "co2": life.wear_co2}.get(measure, 0.0) if life else 0.0

    def total(
        self,
        measure: Objective,
        train: Powertrain,
        fuel: float,
        energy: float,
        discharged: float,
        duration: float,
    ) -> float | None:
        """Return the measure of a block, from F, E, E⁺ and its duration in s.

        It is None if a rate that it needs is not known.
        """
        rates = self.rates(measure, train)
        if rates is None:
            return None
        total = rates[0] * fuel + rates[1] * energy + self.wear_rate(measure, train) * discharged
        if measure == "cost":
            total += self.time_price * duration
        return total

    def energy_price(self, train: Powertrain) -> float:
        """b/a: the kg of fuel that count as much in the objective as one J from a battery."""
        if self.objective == "fuel" or not train.hybrid:
            return 0.0
        rates = self.rates(self.objective, train)
        assert rates  # the loader asks for whatever the objective needs
        return rates[1] / rates[0]

    def wear_price(self, train: Powertrain) -> float:
        """c/a: the kg of fuel that count as much as the wear of one J that leaves a battery."""
        if not (train.hybrid and (wear := self.wear_rate(self.objective, train))):
            return 0.0
        rates = self.rates(self.objective, train)
        assert rates
        return wear / rates[0]
