"""The computation behind each input that had to be inferred, and behind each gap to Table II."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import hemsim
from benchmarks.study import printed
from benchmarks.study.flights import DOUBLE_FUEL, ConstantMassPlan
from hemsim.strategies.rules import Cdcs
from verification.common import paper, plan, save_table

Row = tuple[str, str, float, str]


class WholeStepCdcs(Cdcs):
    """CDCS that stops for good at the first step that it cannot fly on the battery alone."""

    name = "whole-step-cdcs"

    def start(self, forecast: hemsim.Forecast) -> None:
        super().start(forecast)
        self._stopped = False

    def battery_power(self, state: hemsim.State) -> float:
        self._stopped = self._stopped or super().battery_power(state) < state.idle_power
        return 0.0 if self._stopped else state.idle_power


def _rows() -> Iterator[Row]:
    def fuel(strategy: str = "admm", **changes: str | None) -> float:
        return hemsim.simulate(paper(**changes), strategy).fuel_kg

    for topology in printed.FUEL:
        mission = paper(topology)
        stopped, best = hemsim.simulate(mission, WholeStepCdcs()), hemsim.simulate(mission)
        energy = stopped.trace.battery_energy_MJ[-1] - best.trace.battery_energy_MJ[-1]
        yield "CDCS", f"{topology}: whole steps only", stopped.fuel_kg, "kg"
        yield "CDCS", f"{topology}: energy left unused, per system", float(energy), "MJ"
        yield (
            "CDCS",
            f"{topology}: saving over that",
            100 * (1 - best.fuel_kg / stopped.fuel_kg),
            "%",
        )

    for duration in ("3540 s", "3600 s"):
        for sampling in ("start", "average"):
            burnt = fuel("conventional", flight__duration=duration, simulation__sampling=sampling)
            yield "steps", f"turbine only, {duration}, {sampling}", burnt, "kg"

    cruise = 25
    table_one = "{constant: 0.029, linear: 0.004 /deg, quadratic: 0.00053 /deg^2}"
    yield (
        "drag and air",
        "cruise power in Fig. 6",
        float(printed.curve("fig6_drive_MW")[cruise]),
        "MW",
    )
    for label, changes in (
        ("the program's drag", {}),
        ("Table I's drag", {"aircraft__drag": table_one}),
        ("the standard atmosphere", {"atmosphere__density": None}),
    ):
        power = hemsim.simulate(paper(**changes)).trace.drive_power_MW[cruise]
        yield "drag and air", f"cruise power with {label}", float(power), "MW"

    # With the turbine idle, the series bus pays the drive power and both standing losses.
    idle = slice(50, 54)
    both = np.mean(printed.curve("fig6_series_bus_MW")[idle] - printed.curve("fig6_drive_MW")[idle])
    yield "losses", "motor and generator together, late in Fig. 6", float(both), "MW"
    for loss in ("0 MW", "0.065 MW", "0.072 MW", "0.076 MW"):
        yield (
            "losses",
            f"optimum with a motor loss of {loss}",
            fuel(powertrain__motor__loss_map__constant=loss),
            "kg",
        )

    for label, strategy in (("first plan", ConstantMassPlan()), ("closed loop", "constant-mass")):
        flown = hemsim.simulate(paper(), strategy)
        apart = printed.distance(flown.trace.motor_power_MW, "fig10_constant_mass_motor_MW")
        yield "constant mass", f"distance of the {label} from Fig. 10", apart, "MW"
        yield "constant mass", f"fuel flown with the {label}", flown.fuel_kg, "kg"

    only_constant = {"powertrain__turbine__fuel_map__constant": "0.0654 kg/s"}
    for label, changes in (("β0 doubled", only_constant), ("β0 and β1 doubled", DOUBLE_FUEL)):
        motor = hemsim.simulate(paper(**changes)).trace.motor_power_MW
        yield (
            "Fig. 7",
            f"distance with {label}",
            printed.distance(motor, "fig7_parallel_motor_MW"),
            "MW",
        )


def inferences(out: Path) -> None:
    save_table(out / "inferences.csv", ("topic", "computation", "value", "unit"), _rows())


def penalty_settings(out: Path) -> None:
    """The printed start and balancing rule, beside those of the authors' program."""
    starts = {"printed": None, "program": "[50, 0.369, 6.96e-5, 0.203, 0.829]"}
    rows = []
    for start, penalties in starts.items():
        for balance in ("absolute", "relative"):
            for name in ("parallel", "series", "windmilling"):
                mission = paper(
                    name, solver__paper__penalties=penalties, solver__paper__balance=balance
                )
                optimum, first = (
                    plan(mission).fuel,
                    plan(mission, "admm-paper"),
                )
                flown = hemsim.simulate(mission, "admm-paper")
                excess = (100 * (fuel / optimum - 1) for fuel in (first.fuel, flown.fuel_kg))
                rows.append((start, balance, name, first.iterations, *excess, flown.status))
    header = (
        "start balance mission first_iterations first_excess_percent flown_excess_percent status"
    )
    save_table(out / "penalty-settings.csv", header.split(), rows)
