"""Seeded random mission files with failures, and with real cells.

`random_failures(seed)` and `random_cells(seed)` are loaded as a user's file would be. A mission's
name lists its features. `save` writes the files, so that one can be run from the command line.
"""

from __future__ import annotations

import math
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import yaml

import hemsim
from verification.random_missions.power_splits import Dice
from verification.references.phases import phases_of
from verification.references.plant import State, fly

_GRAVITY = 9.81
_LIFT_TO_DRAG, _FAN_EFFICIENCY = 12.0, 0.8  # only for choosing parts of about the right size


@dataclass
class Draft:
    """A mission file in the making, with the figures by which its parts are chosen."""

    dice: Dice
    mass: float  # kg at take-off
    speed: float  # m/s in the cruise
    duration: float  # s of the cruise
    keys: dict[str, Any] = field(default_factory=dict)
    features: list[str] = field(default_factory=list)
    tables: dict[str, str] = field(default_factory=dict)  # the text of each file, by its name

    @property
    def cruise_power(self) -> float:
        """About the whole aircraft's shaft power, in W."""
        return self.mass * _GRAVITY * self.speed / (_LIFT_TO_DRAG * _FAN_EFFICIENCY)

    def given(self, feature: str, share: float) -> bool:
        """By chance, and noted in the name."""
        if present := self.dice.chance(share):
            self.features.append(feature)
        return present

    def save(self, folder: Path) -> Path:
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in self.tables.items():
            (folder / name).write_text(text)
        keys = {"name": " ".join(dict.fromkeys(self.features)), **self.keys}
        (folder / "mission.yaml").write_text(yaml.safe_dump(keys, sort_keys=False))
        return folder / "mission.yaml"

    def load(self) -> hemsim.Mission:
        with tempfile.TemporaryDirectory() as folder:
            return hemsim.load_mission(self.save(Path(folder)))


def random_failures(seed: int) -> hemsim.Mission:
    return failures_draft(seed).load()


def random_cells(seed: int) -> hemsim.Mission:
    return cells_draft(seed).load()


def failures_draft(seed: int) -> Draft:
    """Any topology, with one or two failures and a constant cell."""
    dice = Dice(seed + 2**34)
    others = "conventional", "electric", "turboelectric"
    draft = basic_draft(dice, dice.pick(*("parallel", "series") * 4, *others))
    add_failures(draft, 2 if dice.chance(0.3) else 1)
    return draft


def cells_draft(seed: int) -> Draft:
    """A hybrid or electric aircraft with a real cell, whose limits are near where they bind."""
    dice = Dice(seed + 2**35)
    draft = basic_draft(dice, dice.pick(*("parallel", "series") * 4, "electric"))
    add_cell(draft)
    if draft.given("failures", 0.25):
        add_failures(draft, 1)
    _add_cell_limits(draft)
    return draft


def amount(value: float, unit: str) -> str:
    return f"{value:.5g} {unit}"


def basic_draft(dice: Dice, topology: str) -> Draft:
    """From a two-seater of 600 kg to an airliner of 30 t, in 15 to 70 steps."""
    mass = dice.spread(600, 30e3)
    speed = 85 * (mass / 7800) ** 0.18 * dice.even(0.9, 1.1)
    draft = Draft(dice, mass, speed, dice.spread(600, 3600), features=[topology])
    hovers = topology != "parallel" and draft.given("hover", 0.2)
    _add_flight(draft, hovers)
    _add_powertrain(draft, topology, hovers)
    _add_aircraft(draft, hovers)
    if topology in ("parallel", "series") and draft.given("priced", 0.3):
        worth = 0.26 * dice.spread(0.4, 1.3)  # kg of fuel for a kWh, about where it stops paying
        draft.keys["accounting"] = {
            "objective": dice.pick("cost", "cost", "co2", "energy"),
            "fuel_price": "0.9 EUR/kg",
            "electricity_price": amount(0.9 * worth, "EUR/kWh"),
            "grid_co2": amount(3.16 * worth, "kg/kWh"),
            "charging_efficiency": "94 %",
        }
    if draft.given("hot-day", 0.2):
        draft.keys["atmosphere"] = {"isa_offset": amount(dice.even(5, 25), "K")}
    return draft


def _on_wing(draft: Draft, kind: str, share: float, **keys: Any) -> dict[str, Any]:
    """A segment at this share of the cruising speed."""
    return {kind: {**keys, "tas": amount(share * draft.speed, "m/s")}}


def _add_flight(draft: Draft, hovers: bool) -> None:
    dice, speed = draft.dice, draft.speed
    top, rate = dice.spread(600, 3500), speed * dice.even(0.03, 0.06)
    taxi = {"duration": "240 s", "power": amount(0.1 * draft.cruise_power, "W")}
    takeoff = amount(draft.cruise_power / draft.mass * dice.even(1.3, 1.9), "W/kg")
    start = [{"taxi": {"name": "out", **taxi}}, {"takeoff": {"duration": "40 s", "power": takeoff}}]
    end = {"taxi": {"name": "landing", **taxi}}
    if hovers:
        start = [{"hover": {"name": "takeoff", "duration": "60 s"}}]
        end = {"hover": {"name": "landing", "duration": "60 s"}}
    sink = amount(speed * dice.even(0.03, 0.1), "m/s")  # at the steep end, past the glide
    segments = [
        _on_wing(draft, "climb", 1, to=amount(top, "m"), rate=amount(rate, "m/s")),
        _on_wing(draft, "cruise", 1, duration=amount(draft.duration, "s")),
        _on_wing(draft, "descent", 1, to="0 m", rate=sink),
    ]
    draft.keys["flight"] = {"segments": [*start, *segments, end]}
    step = (draft.duration + 2 * top / rate) / dice.spread(10, 40)
    draft.keys["simulation"] = {"step": amount(step, "s")}
    if draft.given("reserves", 0.5):
        rate, hold = (
            amount(rate * dice.even(0.8, 1.3), "m/s"),
            draft.duration * dice.even(0.2, 0.5),
        )
        later = [
            _on_wing(draft, "climb", 0.9, name="missed", to="600 m", rate=rate),
            _on_wing(draft, "hold", 0.9, name="waiting", duration=amount(hold, "s")),
        ]
        draft.keys["reserves"] = {"segments": later, "contingency": "5 %"}


def _add_powertrain(draft: Draft, topology: str, hovers: bool) -> None:
    dice = draft.dice
    hybrid, series = (
        topology in ("parallel", "series"),
        topology not in ("parallel", "conventional"),
    )
    count = dice.pick(4, 6) if hovers else dice.pick(*(1,) * hybrid, 2, 2, 2, 3, 4)
    each = draft.cruise_power / count
    train: dict[str, Any] = {"topology": topology, "count": count}
    train["accessory_power"] = amount(each * dice.maybe(0.7, 0.005, 0.04), "W")
    train["fan"] = {"efficiency": round(dice.even(0.78, 0.86), 3)}
    if draft.given("disc", 0.15):
        diameter = 2.7 * math.sqrt(draft.mass / count / 3900)
        train["fan"] = {"diameter": amount(diameter, "m"), "profile_efficiency": 0.87}
    if series and count > 1 and draft.given("shared-bus", 0.7):
        train["shared_bus"] = True

    if topology != "electric":
        rating = each * (dice.spread(1.1, 2.1) if hybrid else dice.even(2.2, 3.8))
        train["turbine"] = _turbine(draft, rating, hybrid)
    if series and topology != "electric":
        train["generator"] = {"efficiency": 0.96}
    if topology != "conventional":
        rating = each * (dice.even(2.2, 3.8) if series else dice.even(0.9, 2.2))
        train["motor"] = {"rating": amount(rating, "W"), "efficiency": 0.95}
    if hybrid or topology == "electric":
        share = dice.spread(0.15, 0.9) if hybrid else dice.even(2, 4)
        energy = each * (draft.duration + 900) * share
        # Cells of 3.6 V and 3 Ah, which lose 2 to 12% of the cruise's power if they give it all.
        ohms = dice.spread(0.02, 0.12) * 3.6**2 * (energy / 38880) / each
        resistance = amount(min(ohms, 0.08), "ohm")
        train["battery"] = {
            "mass": amount(min(energy / 3600 / 300, 0.35 * draft.mass / count), "kg"),
            "capacity": amount(energy, "J"),
            "soc_range": [round(dice.even(0.1, 0.3), 3), round(dice.even(0.85, 1), 3)],
            "max_discharge_power": amount(each * dice.even(1.3, 3.5) * (1 if hybrid else 1.5), "W"),
            "cell": {"voltage": "3.6 V", "capacity": "3 Ah", "resistance": resistance},
        }
        if hybrid and draft.given("charging", 0.35):
            train["battery"]["max_charge_power"] = amount(each * dice.spread(0.2, 1), "W")
            if not series:
                train["motor"] = {  # one efficiency cannot describe a motor that generates
                    "power_range": [amount(-rating, "W"), amount(rating, "W")],
                    "loss_map": {"linear": 1, "quadratic": amount(0.06e6 / rating, "/MW")},
                }
    draft.keys["powertrain"] = train


def _turbine(draft: Draft, rating: float, hybrid: bool) -> dict[str, Any]:
    dice = draft.dice
    keys: dict[str, Any] = {"rating": amount(rating, "W"), "idle": "5 %"}
    if draft.given("curved", 0.4):
        flow, bend = 8.6e-8 * rating, dice.even(0.03, 0.25)
        keys["fuel_map"] = {
            "constant": amount(0.2 * flow, "kg/s"),
            "linear": amount(1e6 * (0.8 - bend) * flow / rating, "kg/MJ"),
            "quadratic": amount(1e12 * bend * flow / rating**2, "kg/s/MW^2"),
        }
    else:
        keys.update(sfc="0.31 kg/kWh", no_load_fuel="22 %")
    keys["lapse_exponent"] = round(dice.even(0.3, 0.8), 2)
    if dice.chance(0.3):
        keys.update(fuel_law="corrected", critical_altitude="1200 m", temperature_lapse="0.8 %/K")
    if hybrid and draft.given("stops", 0.15):
        start_fuel = amount(8.6e-8 * rating * dice.spread(3, 40), "kg")
        wait = amount(draft.duration * dice.spread(0.05, 0.3), "s")
        keys["shutdown"] = {"start_fuel": start_fuel, "min_time": wait}
    return keys


def _add_aircraft(draft: Draft, hovers: bool) -> None:
    dice, mass, train = draft.dice, draft.mass, draft.keys["powertrain"]
    fuel = (
        0.0 if "turbine" not in train else 1.2e-7 * draft.cruise_power * (2 * draft.duration + 1500)
    )
    batteries = train["count"] * float(train.get("battery", {"mass": "0 kg"})["mass"].split()[0])
    keys: dict[str, Any] = {
        "empty_mass": amount(0.8 * mass - batteries - fuel, "kg"),
        "payload": amount(0.2 * mass, "kg"),
        "wing_area": amount(mass * _GRAVITY / (0.5 * draft.speed**2 * dice.even(0.5, 0.7)), "m^2"),
        "polar": {"cd0": round(dice.even(0.024, 0.032), 4), "k": 0.042},
    }
    if fuel:
        given = amount(fuel * dice.even(0.6, 1.3), "kg")
        keys["fuel_mass"] = "auto" if draft.given("auto-fuel", 0.4) else given
    if hovers:  # which then takes about twice the cruise's power
        induced = 2 * 0.72 * draft.cruise_power / (mass * _GRAVITY)
        area = amount(mass * _GRAVITY / (2.45 * induced**2) * dice.even(0.9, 1.5), "m^2")
        keys["rotor"] = {"disk_area": area, "figure_of_merit": 0.72}
    if fuel and draft.given("mass-limits", 0.15):
        keys["max_landing_mass"] = amount(mass - fuel * dice.even(0, 0.5), "kg")
        keys["max_zero_fuel_mass"] = amount(mass - fuel * dice.even(0.5, 1.05), "kg")
    draft.keys["aircraft"] = keys


def add_failures(draft: Draft, count: int) -> None:
    dice, train = draft.dice, draft.keys["powertrain"]
    systems, hybrid = train["count"], "turbine" in train and "battery" in train
    parts = [name for name in ("turbine", "battery") if name in train]
    failures = draft.keys["failures"] = []
    for number in range(count):
        lose = dice.pick(*parts, *("turbine",) * hybrid, *("system", "fan") * (systems > 1))
        failure: dict[str, Any] = {"name": f"failure {number}", "lose": lose}
        pooled = train["topology"] == "parallel" or "shared_bus" in train
        if hybrid and pooled and lose in parts and draft.given("all-lost", 0.2):
            failure["count"] = systems
        elif systems >= 4 and dice.chance(0.2):
            failure["count"] = 2
        if "battery" in train and draft.given("min-soc", 0.2):
            failure["min_soc"] = round(dice.even(0.02, 0.4), 3)

        names = ["takeoff", "climb", "cruise", "descent", "landing"]
        if "reserves" in draft.keys and draft.given("in-reserves", 0.4):
            names = ["missed", "waiting"]
        first = int(dice.even(0, len(names)))
        if draft.given("during", 0.5):
            failure["during"] = names[first : first + dice.pick(1, 1, 2, 3)]
        else:
            draft.features.append("after")
            failure["after"] = names[first]
        failure["segments"] = _branch(draft)
        draft.features.append(f"lose-{lose}")
        failures.append(failure)


def _branch(draft: Draft) -> list[dict[str, Any]]:
    """A hover, a go-around or a diversion."""
    dice = draft.dice
    boost = {"turbine": "110 %", "motor": "125 %"}
    boost = {name: value for name, value in boost.items() if name in draft.keys["powertrain"]}
    if "hover" in draft.features and dice.chance(0.5):
        return [{"hover": {"duration": amount(dice.even(30, 120), "s"), "boost": boost}}]
    length = amount(draft.duration * dice.spread(0.15, 1), "s")
    if dice.chance(0.5):
        gradient = amount(dice.even(2, 6), "%")
        return [
            _on_wing(
                draft, "climb", 0.7, to="450 m", gradient=gradient, extra_drag=0.02, boost=boost
            ),
            _on_wing(draft, "hold", 0.7, duration=length, extra_drag=0.015),
        ]
    rate = amount(draft.speed * dice.even(0.02, 0.05), "m/s")
    return [
        _on_wing(draft, "descent", 0.9, to="500 m", rate=rate),
        _on_wing(draft, "cruise", 0.9, duration=length),
    ]


def add_cell(draft: Draft) -> None:
    """U rises with a knee near empty, and R rises toward empty, as in lithium-ion cells."""
    dice, battery = draft.dice, draft.keys["powertrain"]["battery"]
    cell = battery["cell"]
    if draft.given("table", 0.8):
        del cell["voltage"]
        soc, ohms = np.linspace(0, 1, 101), 0.6 * float(cell.pop("resistance").split()[0])
        knee = np.exp(-soc / dice.even(0.06, 0.15))
        voltage = 3.3 + dice.even(0.3, 0.8) * soc + 0.1 * soc**3 - dice.even(0.2, 0.5) * knee
        resistance = ohms * (1 + dice.even(0, 1) * knee + dice.even(0, 0.3) * (1 - soc))
        rows = (
            f"{s:.2f},{u:.6f},{r:.6g}" for s, u, r in zip(soc, voltage, resistance, strict=True)
        )
        header = "SOC,Open-circuit voltage (V),Resistance (ohm)"
        draft.tables["cell.csv"] = "\n".join((header, *rows, ""))
        cell["table"] = "cell.csv"
    if draft.given("thermal", 0.6):
        coolant = dice.even(-20, 5) if draft.given("cold", 0.35) else dice.even(15, 40)
        cell["activation_energy"] = amount(dice.even(8, 22), "kJ/mol")
        battery["thermal"] = {
            "specific_heat": "1000 J/kg/K",
            "conductance": amount(dice.maybe(0.85, 0.1, 2), "W/kg/K"),
            "coolant": amount(coolant, "degC"),
            "initial": amount(coolant, "degC"),
        }
    if draft.given("worn", 0.25):
        battery["health"] = {"capacity": "85 %", "resistance": amount(dice.even(110, 150), "%")}
    if "accounting" in draft.keys and draft.given("wear", 0.8):
        price, co2 = dice.spread(20, 200), dice.spread(50, 500)
        life = {"price": amount(price, "EUR/kWh"), "co2": amount(co2, "kg/kWh")}
        battery["life"] = {"cycles": 1500, **life}


def _add_cell_limits(draft: Draft) -> None:
    """Each lies about between what the gentlest flight reaches and what a greedy one does."""
    dice, battery, mission = draft.dice, draft.keys["powertrain"]["battery"], draft.load()
    phase = phases_of(mission)[0]
    pack, mass = phase.pack, max(mission.aircraft.takeoff_mass, 0.95 * draft.mass)
    usable = (pack.initial_soc - phase.min_soc) * pack.energy
    reached = []
    for power in (0.0, 0.9 * usable / phase.conditions.duration.sum() * bool(phase.parts.turbines)):
        flown = fly(phase, State.at_takeoff(mass, pack), [power] * len(phase), mend=True)
        voltages, currents = np.transpose(
            [
                pack.terminals(each, max(after.soc, phase.min_soc), pack.warmth(before.temperature))
                for each, before, after in zip(flown.battery, flown.states, flown.states[1:])  # noqa: B905
            ]
        )
        reached.append((voltages.min(), currents.max(), max(s.temperature for s in flown.states)))

    def between(index: int, looser: float) -> float:
        gentle, greedy = (each[index] for each in reached)
        return float(gentle + dice.even(-0.05, 1) * (greedy + looser - gentle))

    if draft.given("min-voltage", 0.5):
        battery["cell"]["min_voltage"] = amount(np.clip(between(0, -0.15), 2.0, 3.55), "V")
    if draft.given("max-current", 0.3):
        battery["cell"]["max_current"] = amount(max(between(1, 0.5 * reached[1][1]), 0.1), "A")
    if pack.max_charge_power and draft.given("max-voltage", 0.5):
        full = pack.curves.voltage(pack.soc_range[1])
        battery["cell"]["max_voltage"] = amount(full + dice.spread(0.005, 0.1), "V")
    if pack.heat and draft.given("max-temperature", 0.6):
        highest = np.clip(between(2, 1.0), pack.heat.initial + 0.2, 363.0)
        battery["thermal"]["max"] = amount(highest, "K")
