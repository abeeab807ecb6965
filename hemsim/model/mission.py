"""A mission: an aircraft, its powertrain, a flight, and the settings of one run.

`Mission` joins the parts of the model. From the flight it makes `steps`, from those and the
aircraft the `drive_power`, and from that and the fan the shaft `demand`. Each is worked out when
first asked for. A failure's branch is a mission too, so whatever can fly one can fly the other.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache
from operator import attrgetter
from typing import Any, Literal, NamedTuple

import numpy as np

from hemsim.errors import dotted, quoted
from hemsim.model.accounting import Accounting
from hemsim.model.aircraft import Aircraft, MassRange
from hemsim.model.arrays import Array, Indices, PerStep, quadratic_at
from hemsim.model.atmosphere import Atmosphere
from hemsim.model.battery import ROOM_TEMPERATURE
from hemsim.model.day import Day
from hemsim.model.disturbance import Disturbance
from hemsim.model.failures import Failure, sample_branches
from hemsim.model.fan import Demand
from hemsim.model.flight import Flight, Span
from hemsim.model.powertrain import Powertrain
from hemsim.model.propeller import ActuatorDisc
from hemsim.model.steps import Simulation, Steps, sample


@dataclass(frozen=True)
class Reserves:
    """What must be left after `flight`, which follows on from the block, or else after the block.

    `fuel` is in kg, and `contingency` is a share of the block fuel.
    """

    fuel: float = 0.0
    final_soc: float | None = None
    contingency: float = 0.0
    flight: Flight | None = None

    def fuel_needed(self, block: float, later: float) -> float:
        """In kg at take-off, if the block and the reserve flight burn these."""
        return block * (1 + self.contingency) + later + self.fuel


@dataclass(frozen=True)
class PaperSolver:
    """Settings of the paper's own iteration. See docs/paper-admm.md#settings."""

    eps_rel: float
    eps_abs: float
    penalty_update_interval: int
    max_iterations: int
    penalties: tuple[float, ...]
    balance: Literal["relative", "absolute"]


@dataclass(frozen=True)
class Solver:
    """Both tolerances are duality gaps, as shares of the objective."""

    tolerance: float
    max_iterations: int
    demand_margin: float
    paper: PaperSolver
    schedule_tolerance: float = 0.005


@dataclass(frozen=True)
class Rules:
    """Settings of the rule-based strategies. None means: the one that just uses the battery up."""

    peak_shaving_threshold: float | None
    ecms_price: float | None


class Origin(NamedTuple):
    """What a branch keeps of the flight that it leaves.

    A demand that is not quadratic in mass is fitted between these two masses in kg. They are the
    same at every edge, so that one set of stages serves for any mass that the flight can have.
    """

    failure: Failure
    heaviest: float
    lightest: float


class Handover(NamedTuple):
    """What a flight owes to whatever follows it. Energies are in J per system, at the block's end.

    Every strategy keeps the limits. One that plans also keeps the aims, wherever it can.
    """

    least_energy: float = 0.0
    most_temperature: float = math.inf  # K
    least_fuel: float = 0.0  # kg that an automatic load must be at take-off
    aimed_energy: float = 0.0
    aimed_temperature: float = math.inf
    energy_price: float = 0.0  # kg/J that the charge is worth, to a plan that must miss an aim
    # Whether floors also keep what the block's own later steps need, which a rule cannot foresee.
    binds_whole_block: bool = False


class DemandFactors(NamedTuple):
    """Known multiples of the block's drive power, where it is positive and where it is negative."""

    thrust: PerStep
    recovery: PerStep


class SlowBurn(NamedTuple):
    """The aircraft whose burn of fuel a worst case takes, since a faster one would lighten it."""

    model: Mission  # at the least demand that it may meet
    lightest: float  # kg, below which no flight of it can be


class Branches(NamedTuple):
    """One failure's branches from several edges.

    `mission` holds each distinct step once, and is None if there are none. It is for looking up
    steps, and cannot be flown. Branch i is made of its steps `rows[offsets[i]:offsets[i + 1]]`.
    """

    mission: Mission | None
    rows: Indices
    offsets: Indices


@dataclass(eq=False)
class Cache:
    """What a mission has worked out, or was handed by another for which it is the same.

    This is the one part of a mission that changes. A copy by `replace` starts with an empty one.
    """

    steps: Steps | None = None
    drive_power: Array | None = None
    demand: Demand | None = None
    document: Any = None  # the inputs that gave exactly this mission, for saving with its results
    # What the layers above have built from it, such as its stages. See `building.built_once`.
    built: dict[Any, Any] = field(default_factory=dict)
    powertrains_left: dict[tuple[str, int], Powertrain] = field(default_factory=dict)  # by loss


# What a mission's steps depend on, and what else its drive power does, unless it hovers.
_PATH = attrgetter("flight", "reserves.flight", "atmosphere", "simulation")
_FORCES = attrgetter("aircraft.wing", "aircraft.rotor", "powertrain.count")


@dataclass(frozen=True, eq=False)
class Mission:
    """A loaded mission. `notes` say what the loader fitted, dropped or assumed."""

    name: str
    aircraft: Aircraft
    powertrain: Powertrain
    flight: Flight
    atmosphere: Atmosphere
    reserves: Reserves
    simulation: Simulation
    solver: Solver
    rules: Rules
    disturbance: Disturbance
    notes: tuple[str, ...] = ()
    accounting: Accounting = field(default_factory=Accounting)
    reference: Mission | None = None  # the aircraft to beat, on this flight
    # Whether this powertrain stands in for another, whose `turbine: off` it may be unable to obey.
    stands_in: bool = False
    cautions: tuple[str, ...] = ()  # notes that every result repeats as warnings
    spellings: Mapping[str, str] = field(default_factory=dict)  # keys written another way
    failures: tuple[Failure, ...] = ()
    origin: Origin | None = None  # only a failure's branch has one
    actual: Mission | None = None  # what the plant flies, of which no strategy is told
    worst_case: Mission | None = None  # the hardest `actual` that must still be flown
    # A day has these two, and is otherwise its first leg. Only its legs can be flown.
    day: Day | None = None
    legs: tuple[Mission, ...] = ()
    handover: Handover | None = None
    # These two are set only by model/variants.py.
    demand_factors: DemandFactors | None = None
    slow_burn: SlowBurn | None = None
    cache: Cache = field(default_factory=Cache, init=False, repr=False, compare=False)

    # The flight

    @property
    def steps(self) -> Steps:
        """The block's and then the reserves'."""
        if self.cache.steps is None:
            steps = sample(self.flight, self.atmosphere, self.simulation)
            if self.reserves.flight:
                steps = steps.then(sample(self.reserves.flight, self.atmosphere, self.simulation))
            self.cache.steps = steps
        return self.cache.steps

    @cached_property
    def spans(self) -> tuple[Span, ...]:
        """The block's and then the reserves', on one clock."""
        later = self.reserves.flight.spans if self.reserves.flight else ()
        shift = self.flight.duration
        shifted = (span._replace(start=span.start + shift, end=span.end + shift) for span in later)
        return (*self.flight.spans, *shifted)

    def distance(self, time: Array) -> Array:
        """Ground distance in m at each time, which runs on through the reserves."""
        wind, end = self.atmosphere.headwind, self.flight.duration
        block = self.flight.distance(wind, np.minimum(time, end))
        if self.reserves.flight and time[-1] > end:
            return block + self.reserves.flight.distance(wind, time - end)
        return block

    @property
    def initial_temperature(self) -> float:
        """The batteries', in K."""
        battery = self.powertrain.battery
        return battery.initial_temperature if battery else ROOM_TEMPERATURE

    @property
    def has_nothing_to_foresee(self) -> bool:
        """Whether it flies just as its model does, and keeps nothing in case it should not."""
        is_cautious = self.worst_case or self.solver.demand_margin
        return not (self.actual or self.disturbance.active or is_cautious)

    @property
    def has_real_cell(self) -> bool:
        """Whether the batteries' loss or limits depend on their charge or temperature."""
        return self.powertrain.battery is not None and not self.powertrain.battery.is_plain

    @property
    def initial_energy(self) -> float:
        """In J, in one system's battery."""
        return self.powertrain.battery.initial_energy if self.powertrain.battery else 0.0

    # The power that it takes

    @property
    def drive_power(self) -> Array:
        """Each step's drive power in W per system, as a quadratic in mass: 3 by N."""
        if self.cache.drive_power is None:
            whole = self.aircraft.drive_power(self.steps, self.atmosphere.gravity, self.mass_range)
            self.cache.drive_power = whole / self.powertrain.count
        return self.cache.drive_power

    def drive_power_at(self, mass: float | Array) -> Array:
        return quadratic_at(self.drive_power, mass)

    @property
    def demand(self) -> Demand:
        """Each step's shaft power per system, without accessories.

        With s fans to a system, each gives 1/s of its drive power P, so S = s·S_fan(P/s).
        """
        if self.cache.demand is None:
            train = self.powertrain
            share = train.fans_per_system
            drive = self.drive_power if share == 1 else self.drive_power / share
            each = train.fan.demand(self.steps, drive, self._propeller_masses)
            whole = each if share == 1 else each._replace(quadratic=each.quadratic * share)
            self.cache.demand = whole
        return self.cache.demand

    @cached_property
    def shaft_speeds(self) -> Array | None:
        """In rad/s, from the drive power at take-off mass, as in the paper's Section IV-A."""
        train = self.powertrain
        mass = self.origin.heaviest if self.origin else self.aircraft.takeoff_mass
        per_fan = self.drive_power_at(mass) / train.fans_per_system
        return train.fan.shaft_speeds(self.steps, per_fan)

    def mass_range(self) -> MassRange:
        """No step is lighter than with the turbines flat out so far, or with the tanks empty."""
        if self.origin:
            return MassRange(self.origin.heaviest, np.full(len(self.steps), self.origin.lightest))
        mass = self.aircraft.takeoff_mass
        return MassRange(mass, mass - np.minimum(self._most_burnt[:-1], self._burnable))

    def _propeller_masses(self) -> MassRange:
        """A disc is smooth enough for one fit over every load, so the load settles at once."""
        aircraft = self.aircraft
        is_disc = isinstance(self.powertrain.fan.propeller, ActuatorDisc)
        if aircraft.is_fitted_for_any_load and is_disc:
            dry = sum(mass for _, mass in aircraft.masses)
            most = self.reserves.fuel_needed(float(self._most_burnt[-1]), 0.0)
            if most < dry / 4:
                return MassRange(dry + most, np.full(len(self.steps), dry))
        return self.mass_range()

    @property
    def _burnable(self) -> float:
        """The most kg of fuel that a fit of the demand allows for."""
        tanks = math.inf if self.aircraft.is_fitted_for_any_load else self.aircraft.fuel_mass
        return min(tanks, self.aircraft.takeoff_mass / 2)

    @cached_property
    def most_fuel(self) -> Array:
        """The kg of fuel that turbines at their maximum would burn on each step."""
        steps, train = self.steps, self.powertrain
        if train.turbine is None:
            return np.zeros(len(steps))
        _, most = train.turbine.power_limits(steps)
        flow = quadratic_at(train.turbine.fuel_coefficients(steps), most)
        return np.asarray(train.turbines * steps.durations * flow)

    @cached_property
    def _most_burnt(self) -> Array:
        """The same up to each edge."""
        return np.append(0.0, np.cumsum(self.most_fuel))

    @cached_property
    def turbines_off(self) -> tuple[slice, ...]:
        """The runs of steps on which a segment's `turbine: off` is obeyed.

        An aircraft with no battery that stands in for a hybrid obeys only where it needs no power.
        """
        asked = [part for regime, part in self.steps.parts if regime.turbine is False]
        if self.powertrain.battery or not self.stands_in:
            return tuple(asked)
        return tuple(part for part in asked if self._needs_no_power(part))

    def _needs_no_power(self, part: slice) -> bool:
        """Return whether it is parked on these steps, or glides and has no accessories to run."""
        aircraft = self.aircraft
        # Drive power is convex in mass, so it is greatest at one end of the range.
        for mass in (aircraft.takeoff_mass, aircraft.takeoff_mass - self._burnable):
            if self.drive_power_at(mass)[part].max() > 0:
                return False
        return not (self.steps.on_wing[part].any() and self.powertrain.accessory_power)

    # Its failures

    def edges(self, failure: Failure) -> Indices:
        """The edges of `steps` at which this failure's branches start, rising."""
        spans = [self.spans[index] for index in failure.spans]
        return _edges(self.steps, tuple((span.start, span.end) for span in spans), failure.during)

    def branch(
        self,
        failure: Failure,
        edge: int,
        mass: float,
        energy: float,
        temperature: float | None = None,
    ) -> Mission | None:
        """The branch from one edge, or None if it has no steps there.

        It starts at time 0 with `mass` in kg, and with `energy` in J in each battery that is left.
        Their `temperature` in K is the flight's initial one unless given. Its fuel is what the
        flight has not burnt by then, so an automatic load must have been found first.
        """
        flight = failure.flight_from(float(self.steps.edge_altitude[edge]), self.atmosphere)
        return self._after(failure, flight, mass, energy, temperature) if flight else None

    def branches(self, failure: Failure, edges: Indices) -> Branches:
        """The steps of the branches from any of `edges(failure)`, whatever their mass."""
        altitudes = tuple(self.steps.edge_altitude[edges].tolist())
        sampled = sample_branches(failure, altitudes, self.atmosphere, self.simulation)
        if sampled is None:
            return Branches(None, np.zeros(0, np.intp), np.zeros(len(edges) + 1, np.intp))
        mass, energy = self.aircraft.takeoff_mass, self.initial_energy
        mission = self._after(failure, sampled.flight, mass, energy, None)
        mission.cache.steps = sampled.steps
        if mission.slow_burn:
            mission.slow_burn.model.cache.steps = sampled.steps
        return Branches(mission, sampled.rows, sampled.offsets)

    def _after(
        self,
        failure: Failure,
        flight: Flight,
        mass: float,
        energy: float,
        temperature: float | None,
    ) -> Mission:
        """The aircraft that a failure leaves, on this flight."""
        train = self._powertrain_after(failure)
        spellings = {**self.spellings, "flight.waypoints": dotted((*failure.key, "segments"))}
        if battery := train.battery:
            low, high = battery.soc_range
            if failure.min_soc is not None:
                low = failure.min_soc
                spellings["powertrain.battery.soc_range"] = dotted((*failure.key, "min_soc"))
            thermal, soc = battery.thermal, float(battery.soc_at(energy))
            if thermal and temperature is not None:
                thermal = replace(thermal, initial=temperature)
            if (low, soc, thermal) != (battery.soc_range[0], battery.initial_soc, battery.thermal):
                left = replace(battery, soc_range=(low, high), initial_soc=soc, thermal=thermal)
                train = replace(train, battery=left)

        whole, rotor = self.aircraft, self.aircraft.rotor
        if rotor:
            rotor = replace(rotor, disk_area=rotor.disk_area * train.fans / self.powertrain.count)
        aircraft = Aircraft(mass, whole.fuel_mass - (whole.takeoff_mass - mass), whole.wing, rotor)
        slow_burn = self.slow_burn
        if slow_burn:
            model = slow_burn.model
            after = model._after(failure, flight, mass, model.initial_energy, None)
            slow_burn = slow_burn._replace(model=after)
        solver, accounting = self.solver, self.accounting
        if solver.demand_margin:
            solver = replace(solver, demand_margin=0.0)
        objective: Literal["fuel", "energy"] = "fuel" if train.turbine else "energy"
        if accounting.objective != objective:
            accounting = replace(accounting, objective=objective)
        return self.with_parts(
            name=failure.name,
            aircraft=aircraft,
            powertrain=train,
            flight=flight,
            reserves=Reserves(),
            solver=solver,
            disturbance=Disturbance(),
            notes=(),
            accounting=accounting,
            reference=None,
            cautions=(),
            spellings=spellings,
            failures=(),
            origin=self._origin(failure),
            actual=None,
            worst_case=None,
            handover=None,
            demand_factors=None,
            slow_burn=slow_burn,
        )

    def _powertrain_after(self, failure: Failure) -> Powertrain:
        """Return what is left of the powertrain. Failures that lose the same parts share it."""
        loss, left = (failure.lose, failure.count), self.cache.powertrains_left
        if loss not in left:
            left[loss] = self.powertrain.after_losing(*loss)
        return left[loss]

    def _origin(self, failure: Failure) -> Origin:
        """The lightest mass is after turbines at their maximum, up to and through any branch."""
        if not (self.aircraft.rotor or self.powertrain.fan.propeller):  # then nothing is fitted
            return Origin(failure, self.aircraft.takeoff_mass, self.aircraft.takeoff_mass)
        burnt, (heaviest, lightest) = self._most_burnt, self._propeller_masses()
        if heaviest > self.aircraft.takeoff_mass:  # one fit serves every load, as in the flight
            return Origin(failure, heaviest, lightest.item(0))
        heaviest = self.aircraft.takeoff_mass
        boost = max(segment.regime.turbine_boost for segment in failure.segments)
        flow = boost * (np.diff(burnt) / self.steps.durations).max()
        most = float(burnt[self.edges(failure)[-1]] + flow * failure.duration)
        return Origin(failure, heaviest, heaviest - min(most, self._burnable))

    # Its keys, and copies of it

    def key(self, dotted: str) -> str:
        """A key as this mission's file spells it."""
        section, dot, rest = self.spellings.get(dotted, dotted).partition(".")
        return self.spellings.get(section, section) + dot + rest

    def with_fuel(self, fuel: float) -> Mission:
        """Return a copy with this many kg of fuel on board."""
        aircraft = self.aircraft.with_fuel(fuel)
        if self._demand_holds_for(aircraft):
            return self.twin(aircraft=aircraft)
        return self.changed(aircraft=aircraft)

    def with_disturbance(self, disturbance: Disturbance) -> Mission:
        return self.twin(disturbance=disturbance)

    def _demand_holds_for(self, aircraft: Aircraft) -> bool:
        """Return whether nothing that is fitted or looked up would change with that fuel load."""
        fan = self.powertrain.fan
        may_glide = self.stands_in and not self.powertrain.battery  # see `turbines_off`
        if may_glide and any(regime.turbine is False for regime, _ in self.steps.parts):
            return False
        if aircraft.rotor or fan.speed_map:
            return False
        if isinstance(fan.propeller, ActuatorDisc):  # whose one fit may serve every load
            heavier = max(aircraft.takeoff_mass, self.aircraft.takeoff_mass)
            return self._propeller_masses().heaviest > heavier
        return fan.propeller is None

    def twin(self, **parts: Any) -> Mission:
        """Return a copy that shares all that has been worked out. It must not depend on `parts`."""
        twin = copy.copy(self)
        cache = Cache(self.steps, self.drive_power, self.demand, built=self.cache.built)
        vars(twin).update(parts, cache=cache)
        return twin

    def turbine_only(self) -> Mission:
        """The same flight by the same aircraft, with no electrical parts but their mass.

        A failure that it cannot have is left out, with a warning.
        """
        train, failures, cautions = self.powertrain.turbine_only(), [], []
        for failure in self.failures:
            if reason := train.cannot_lose(failure.lose, failure.count):
                said = f"{quoted(failure.name)} is left out for the turbines alone: {reason}."
                cautions.append(f"{dotted(failure.key)}: {said}")
            else:
                failures.append(failure)
        return self.changed(
            powertrain=train,
            stands_in=self.stands_in or self.powertrain.battery is not None,
            failures=tuple(failures),
            cautions=(*self.cautions, *cautions),
            actual=self.actual and self.actual.turbine_only(),
            worst_case=self.worst_case and self.worst_case.turbine_only(),
        )

    def with_parts(self, **parts: Any) -> Mission:
        """Return a copy with these parts, for which nothing has been worked out yet.

        It is what `dataclasses.replace` gives, in a fifth of the time. Sizing makes thousands.
        """
        assert parts.keys() <= _PART_NAMES
        own, other = vars(self), object.__new__(Mission)
        vars(other).update({name: own[name] for name in _PART_NAMES}, **parts, cache=Cache())
        return other

    def changed(self, **parts: Any) -> Mission:
        """A copy that keeps the steps, so only for parts that they do not depend on."""
        other = self.with_parts(**parts)
        other.cache.steps = self.steps
        return other

    def with_demand_of(self, other: Mission) -> Mission:
        """A copy with the demand that was fitted for another, of the same flight, forces and fan.

        A fit holds for masses near those that it was made for, and takes as long as a plan.
        """
        twin = self.changed()
        twin.cache.drive_power, twin.cache.demand = self.drive_power, other.demand
        return twin

    def reuse(self, other: Mission) -> bool:
        """Take over what `other` has worked out that holds here too. True if the steps do."""
        if _PATH(other) != _PATH(self):
            return False
        self.cache.steps = other.steps
        if _FORCES(other) == _FORCES(self) and not self.aircraft.rotor:
            self.cache.drive_power = other.drive_power
        return True


_PART_NAMES = frozenset(each.name for each in fields(Mission) if each.init)


@lru_cache(maxsize=16)  # sizing asks about the same steps for one aircraft after another
def _edges(steps: Steps, spans: tuple[tuple[float, float], ...], during: bool) -> Indices:
    """Return the edges `during` these spans of time, or else at their ends, as a shared array."""
    chosen = np.zeros(len(steps) + 1, bool)
    middles = steps.edge_time[:-1] + steps.durations / 2
    for span in spans:
        first, last = middles.searchsorted(span)
        chosen[first if during else last : last + 1] = True
    return np.flatnonzero(chosen)
