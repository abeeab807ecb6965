"""Seeded random missions with a worst case, and the aircraft that lie between it and the model.

The missions are those of `mixed`, so they combine every feature. Each gets a few `Doubt`s, which
are the values that may be worse than the model says. An aircraft is then one share for each doubt:
0 is the model's value, and 1 is the worst case's. Nothing here asks hemsim anything.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from verification.random_missions.mission_files import Draft, amount
from verification.random_missions.mixed import mixed_draft, number

DEMAND_BIAS = "disturbance.demand_bias"
_FIRST_SEED = 10**6  # apart from those that the check of `mixed` flies
_CHANCE_OF_DOUBT = 0.45
# The noise of a flight is this many times smaller than the room that its bias leaves in the bound.
# A few flights then pass the bound, and many come near it.
_DEVIATIONS = 3.0
# A flight with stops solves a schedule on every step, so its cruise has at most this many.
_CRUISE_STEPS_WITH_STOPS = 10

# Each key, the section that it needs, the model's value where the file gives none, and the least
# and the most share by which the worst case changes it.
_SCALED = (
    ("aircraft.polar.cd0", "aircraft.polar", None, 0.02, 0.15),
    ("aircraft.polar.k", "aircraft.polar", None, 0.02, 0.15),
    ("aircraft.payload", "aircraft", None, 0.01, 0.1),
    ("aircraft.rotor.figure_of_merit", "aircraft.rotor", None, -0.01, -0.05),
    ("powertrain.accessory_power", "powertrain", None, 0.1, 0.5),
    ("powertrain.fan.efficiency", "powertrain.fan", None, -0.01, -0.04),
    ("powertrain.motor.efficiency", "powertrain.motor", None, -0.005, -0.02),
    ("powertrain.generator.efficiency", "powertrain.generator", None, -0.005, -0.02),
    ("powertrain.turbine.health.power", "powertrain.turbine", "100 %", -0.01, -0.1),
    ("powertrain.turbine.health.fuel_flow", "powertrain.turbine", "100 %", 0.01, 0.06),
    ("powertrain.battery.health.capacity", "powertrain.battery", "100 %", -0.02, -0.2),
    ("powertrain.battery.health.resistance", "powertrain.battery", "100 %", 0.05, 0.6),
)


class Doubt(NamedTuple):
    """One value that may be worse than the model says."""

    key: str
    model: float
    change: float  # from the model's value to the worst case's
    unit: str = ""

    def at(self, share: float) -> str:
        """Return the value at this share of the way to the worst case, as a file gives it."""
        return f"{self.model + share * self.change!r} {self.unit}".strip()


@dataclass
class DoubtedDraft:
    """A mission with no disturbance, and the doubts that make its worst case.

    `severity` multiplies every change, so that a check can bring the worst case to a limit.
    """

    draft: Draft
    doubts: list[Doubt]
    severity: float = 1.0

    @property
    def bound(self) -> float:
        """The share of the demand that bias and noise together may reach."""
        return sum(self.severity * each.change for each in self.doubts if each.key == DEMAND_BIAS)

    def worst_case(self) -> dict[str, Any]:
        """Return the overrides that give the mission its worst case."""
        return {f"worst_case.{each.key}": each.at(self.severity) for each in self.doubts}

    def aircraft(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """Yield a name and the `actual` overrides of four aircraft that the worst case covers."""
        dice, count = self.draft.dice, len(self.doubts)
        yield "the worst case", self._actual([1.0] * count, bias=1.0)
        corner = [dice.pick(0.0, 1.0) for _ in range(count)]
        yield "a corner with the least demand", self._actual(corner, bias=-1.0)
        corner = [dice.pick(0.0, 1.0, 1.0) for _ in range(count)]
        yield "a corner with noise", self._actual(corner, bias=dice.pick(0.0, 0.5, 0.9))
        inside = [dice.even(0, 1) for _ in range(count)]
        yield "a point inside", self._actual(inside, bias=dice.even(-1, 1))

    def _actual(self, shares: Sequence[float], bias: float) -> dict[str, Any]:
        """Return one aircraft's overrides. Its bias is a share of the bound, and noise fills it."""
        dice, pairs = self.draft.dice, zip(self.doubts, shares, strict=True)
        keys: dict[str, Any] = {each.key: each.at(share * self.severity) for each, share in pairs}
        keys[DEMAND_BIAS] = bias * self.bound
        keys["disturbance.demand_noise"] = (1 - abs(bias)) * self.bound / _DEVIATIONS
        keys["disturbance.correlation_time"] = f"{dice.maybe(0.5, 30, 1000):.4g} s"
        keys["disturbance.seed"] = int(dice.even(0, 1000))
        return {f"actual.{key}": value for key, value in keys.items()}


def doubted_draft(seed: int) -> DoubtedDraft:
    """Return the mission of this seed, with at least one doubt."""
    draft = mixed_draft(_FIRST_SEED + seed)
    draft.keys.pop("disturbance", None)
    draft.features = [each for each in draft.features if each not in ("disturbed", "bias", "noise")]

    if "stops" in draft.features:
        simulation = draft.keys["simulation"]
        step = max(number(simulation["step"]), draft.duration / _CRUISE_STEPS_WITH_STOPS)
        simulation["step"] = amount(step, "s")

    dice = draft.dice
    doubts = [each for each in _possible_doubts(draft) if dice.chance(_CHANCE_OF_DOUBT)]
    if not doubts or dice.chance(0.75):
        doubts.append(Doubt(DEMAND_BIAS, 0.0, dice.spread(0.01, 0.08)))
    return DoubtedDraft(draft, doubts)


def _possible_doubts(draft: Draft) -> Iterator[Doubt]:
    dice = draft.dice
    for key, section, default, least, most in _SCALED:
        given = _value_at(draft, key) or default
        if given and _value_at(draft, section):
            figure, _, unit = str(given).partition(" ")
            share = least + dice.even(0, 1) * (most - least)
            yield Doubt(key, float(figure), share * float(figure), unit)
    if "battery" in draft.keys["powertrain"]:
        yield Doubt("disturbance.soc_error", 0.0, dice.even(0.005, 0.033))


def _value_at(draft: Draft, key: str) -> Any:
    node = draft.keys
    for part in key.split("."):
        node = node.get(part) if isinstance(node, dict) else None
    return node
