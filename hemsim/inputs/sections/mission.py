"""A whole mission: its sections, and what each needs of the others.

A file describes one or two vehicles, its own and a reference, and one route that both fly. Each is
built apart from the others, so that a study which changes one need not build the rest again.
"""

from functools import partial
from typing import Any, NamedTuple

from hemsim.errors import BadValueError, Caution, InputError
from hemsim.inputs.documents.tree import locate
from hemsim.inputs.sections.accounting import AccountingKeys, build_accounting
from hemsim.inputs.sections.aircraft import (
    AircraftKeys,
    build_fuel,
    build_rotor,
    build_wing,
    with_masses,
)
from hemsim.inputs.sections.base import Name, Section, default
from hemsim.inputs.sections.context import Context
from hemsim.inputs.sections.day import DayKeys
from hemsim.inputs.sections.failures import Failures, build_failures, failures_of, measured
from hemsim.inputs.sections.flight import (
    FlightKeys,
    ReservesKeys,
    build_flight,
    build_reserves,
    reserves_of,
)
from hemsim.inputs.sections.powertrain import PARTS, PowertrainKeys, build_powertrain, part_masses
from hemsim.inputs.sections.segments import note_odd_altitudes
from hemsim.inputs.sections.settings import (
    AtmosphereKeys,
    BoundKeys,
    DisturbanceKeys,
    RulesKeys,
    SimulationKeys,
    SolverKeys,
    build_simulation,
)
from hemsim.model.aircraft import NO_AIRCRAFT, Aircraft
from hemsim.model.disturbance import Disturbance
from hemsim.model.failures import Failure
from hemsim.model.mission import Mission, Rules
from hemsim.model.powertrain import Powertrain
from hemsim.model.steps import Simulation


class ActualKeys(Section):
    """How the real flight differs from the planned one. It is merged onto the mission."""

    aircraft: AircraftKeys | None = None
    powertrain: PowertrainKeys | None = None
    atmosphere: AtmosphereKeys | None = None
    flight: FlightKeys | None = None
    reserves: ReservesKeys | None = None
    disturbance: DisturbanceKeys | None = None


class WorstCaseKeys(Section):
    """The hardest aircraft and disturbance that must still be flown. It is merged likewise."""

    aircraft: AircraftKeys | None = None
    powertrain: PowertrainKeys | None = None
    disturbance: BoundKeys | None = None


class VehicleKeys(Section):
    """An aircraft and its powertrain. As `reference`, the one that the mission's own must beat."""

    aircraft: AircraftKeys | None = None
    powertrain: PowertrainKeys
    worst_case: WorstCaseKeys | None = None  # this and `actual` are read by inputs/variants.py


class MissionKeys(VehicleKeys):
    """A hemsim mission file."""

    name: Name | None = None
    flight: FlightKeys
    atmosphere: AtmosphereKeys = default({})
    reserves: ReservesKeys = default({})
    failures: Failures | None = None
    accounting: AccountingKeys = default({})
    reference: VehicleKeys | None = None
    simulation: SimulationKeys = default({})
    solver: SolverKeys = default({})
    rules: RulesKeys = default({})
    disturbance: DisturbanceKeys = default({})
    actual: ActualKeys | None = None
    day: DayKeys | None = None  # read by inputs/legs.py


# All other sections are the route, which is the same whichever aircraft flies it.
_OF_VEHICLES = {
    "aircraft",
    "powertrain",
    "name",
    "accounting",
    "reference",
    "actual",
    "worst_case",
    "day",
}
_ROUTE = [name for name in MissionKeys.model_fields if name not in _OF_VEHICLES]


class _Vehicle(NamedTuple):
    aircraft: Aircraft
    powertrain: Powertrain
    spellings: dict[str, str]


def build_mission(spec: MissionKeys, name: str, context: Context) -> Mission:
    """Raises one `InputError` with every fault that can be found without mending another."""
    attempt = context.attempt
    sections = tuple(map(vars(spec).get, _ROUTE))
    vehicles = _vehicles(spec, context.again("needs", sections, lambda _: _needs(spec)), context)
    route = context.again("route", sections, partial(_route, spec))
    own, trains = vehicles[0], [each.powertrain for each in vehicles]
    reserves, failures = [], []
    for (aircraft, train, _), whose in zip(vehicles, ("", "reference."), strict=False):
        reserves.append(attempt(reserves_of, route["reserves"], aircraft, train, whose))
        failures.append(attempt(failures_of, route["failures"], train, bool(whose), context))
    accounting = attempt(lambda: build_accounting(spec.accounting, trains, context))
    if context.faults:
        raise InputError.of_all(context.faults)

    # The remaining checks need the steps, and so a mission, though it lacks their notes.
    draft = Mission(name=name, accounting=accounting, **route, **own._asdict())
    last = context.last("mission")
    _divide(draft, last[0], context)
    timed = context.again("paths", sections, lambda apart: attempt(_check_paths, draft, apart))
    attempt(_check_gauge, draft.disturbance, trains)
    if context.faults:
        raise InputError.of_all(context.faults)
    _note_unused(draft, trains, context)
    _note_code_page(spec, context)

    def flown_by(index: int, **others: Any) -> Mission:
        aircraft, powertrain, spellings = vehicles[index]
        kept = {failure.key for failure in failures[index]}
        mission = draft.with_parts(
            aircraft=aircraft,
            powertrain=powertrain,
            reserves=reserves[index],
            notes=tuple(context.notes),
            cautions=tuple(context.cautions),
            spellings=spellings | {"flight.waypoints": draft.key("flight.waypoints")},
            failures=tuple(failure for failure in timed if failure.key in kept),
            **others,
        )
        mission.reuse(draft)
        return mission

    reference = flown_by(1, stands_in=True) if len(vehicles) > 1 else None
    mission = last[0] = flown_by(0, reference=reference)
    return mission


def _vehicles(spec: MissionKeys, needs: frozenset[str], context: Context) -> list[_Vehicle]:
    """The mission's own, and then any reference."""
    fuel = vars(context.attempt(lambda: spec.accounting))
    context.fuel_density = fuel.get("fuel_density", context.fuel_density)
    context.fuel_energy = fuel.get("fuel_energy", context.fuel_energy)
    own, given = _vehicle(spec, needs, None, context), vars(spec)
    if not (reference := given.get("reference")):
        return [own]
    payload = context.attempt(_shared_payload, spec, reference, context)
    payload = payload if isinstance(payload, float | None) else 0.0
    inputs = reference, needs, payload, given.get("accounting")
    build = partial(_vehicle, reference, needs, payload)
    return [own, context.again("reference", inputs, lambda apart: build(apart.under("reference")))]


def _route(spec: MissionKeys, context: Context) -> dict[str, Any]:
    """The fields of a mission that are the same whichever aircraft flies it."""
    attempt = context.attempt
    air = attempt(lambda: spec.atmosphere.build())
    flight = attempt(lambda: build_flight(spec.flight, air, context))
    reserves = attempt(
        lambda: build_reserves(spec.reserves, flight, spec.flight.acceleration, air, context)
    )

    def simulation() -> Simulation:
        flights = [flight, *filter(None, [reserves.flight])]
        segments, has_failures = spec.flight.segments or (), bool(vars(spec).get("failures"))
        return build_simulation(spec.simulation, flights, segments, has_failures, context)

    def failures() -> tuple[Failure, ...]:
        if not spec.failures:
            return ()
        if not spec.flight.segments:
            form = spec.flight.one_of(("flight",), "waypoints", "track", "power_profile")
            problem = (
                f"expected a flight of segments, whose names say where; this has flight.{form}"
            )
            raise BadValueError(("failures",), problem)
        spans = (*flight.spans, *(reserves.flight.spans if reserves.flight else ()))
        return build_failures(spec.failures, flight, spans, spec.flight.acceleration, context)

    fields: dict[str, Any] = {
        "atmosphere": air,
        "flight": flight,
        "reserves": reserves,
        "simulation": attempt(simulation),
        "failures": attempt(failures),
    }
    if not context.faults:
        fields["solver"], fields["rules"] = spec.solver.build(), Rules(**vars(spec.rules))
        fields["disturbance"] = Disturbance(**vars(spec.disturbance))
    return fields


def _divide(mission: Mission, before: Mission | None, context: Context) -> None:
    """Into steps, which take over whatever the last mission has worked out that still holds."""
    if not (before and mission.reuse(before)) and abs(mission.steps.sin_path_angle).max() >= 1:
        problem = "a step this long climbs faster than its mean airspeed; expected a shorter one"
        context.fault(BadValueError(("simulation", "step"), problem))
        raise context.faults[0]


def _check_paths(mission: Mission, context: Context) -> tuple[Failure, ...]:
    """What can be checked only once the steps are known. Returns the failures, measured."""
    failures = measured(mission, context)
    note_odd_altitudes(mission, context)
    return failures


def _check_gauge(disturbance: Disturbance, trains: list[Powertrain]) -> None:
    """Raise if the gauge reads so high that a battery would really start below its range."""
    for battery in filter(None, (each.battery for each in trains)):
        room = battery.initial_soc - battery.soc_range[0]
        if disturbance.soc_error > 0 and disturbance.soc_error >= room:
            problem = (
                f"the gauge reads {battery.initial_soc:.1%} at the start, so the true charge would "
                f"not be above powertrain.battery.soc_range; expected less than {room:.1%}"
            )
            raise BadValueError(("disturbance", "soc_error"), problem)


def _needs(spec: MissionKeys) -> frozenset[str]:
    """Which of `wing`, `rotor`, `mass` and `failures` a vehicle must be ready for.

    It goes by as much of the file as is sound, so that the vehicle can be checked all the same.
    """
    given = vars(spec)
    flight, reserves = (vars(given.get(name) or Section()) for name in ("flight", "reserves"))
    failures = [vars(each) for each in given.get("failures") or ()]
    needs = {"wing"} if flight.get("waypoints") or flight.get("track") else set()
    uses = {"hover": "rotor", "taxi": "mass", "takeoff": "mass"}
    for owner in (flight, reserves, *failures):
        for entry in owner.get("segments") or ():
            needs.update(uses.get(kind, "wing") for kind in entry.model_fields_set)
            takeoff = vars(entry).get("takeoff")
            if takeoff and "distance" in takeoff.model_fields_set:
                needs.add("wing")
    return frozenset(needs | {"failures"} if failures else needs)


def _vehicle(
    spec: VehicleKeys, needs: frozenset[str], payload: float | None, context: Context
) -> _Vehicle:
    train = context.attempt(lambda: build_powertrain(spec.powertrain, "failures" in needs, context))

    def aircraft() -> Aircraft:
        keys = spec.required((), "aircraft", "to fly this flight") if needs else spec.aircraft
        if keys is None:
            return NO_AIRCRAFT
        wing = context.attempt(build_wing, keys, "wing" in needs)
        rotor = context.attempt(build_rotor, keys, "rotor" in needs)
        parts = context.attempt(lambda: part_masses(spec.powertrain, train, bool(keys.empty_mass)))
        fuelled = build_fuel(keys, "turbine" in PARTS[spec.powertrain.topology], context)
        # Faulty parts weigh nothing here, so that the masses can still be checked.
        sound = parts if isinstance(parts, dict) else {}
        return Aircraft(
            wing=wing, rotor=rotor, **with_masses(keys, fuelled, sound, payload, context)
        )

    return _Vehicle(context.attempt(aircraft), train, context.spellings)


def _shared_payload(spec: MissionKeys, reference: VehicleKeys, context: Context) -> float | None:
    """The reference carries this mission's payload, where both have one."""
    if spec.aircraft is None or reference.aircraft is None:
        return None
    if spec.aircraft.payload is None or reference.aircraft.empty_mass is None:
        said = "is not known to carry the same payload; give both aircraft empty_mass and payload."
        context.note(("reference",), Caution(said))
    return spec.aircraft.payload


def _note_unused(mission: Mission, trains: list[Powertrain], context: Context) -> None:
    """Of keys on the route that are about a part which neither aircraft has."""
    lacking = [name for name in ("turbine", "motor") if not any(getattr(t, name) for t in trains)]
    if "turbine" in lacking and (mission.reserves.fuel or mission.reserves.contingency):
        context.note(("reserves",), "fuel and contingency are unused, since there is no turbine.")
    for name in lacking:
        regimes = [(span.key, span.regime) for span in mission.spans]
        regimes += [(part.key, part.regime) for each in mission.failures for part in each.segments]
        for key, regime in regimes:
            if getattr(regime, f"{name}_boost") != 1:
                context.note((*key, "boost", name), f"unused, since there is no {name}.")


def _note_code_page(spec: MissionKeys, context: Context) -> None:
    """A file does not say which code page it is in, and a name is where that could show."""
    if spec.name and not spec.name.isascii():
        origin = locate(context.tree, ("name",))[0].source
        if any(
            each.name == origin and each.is_code_page for each in context.sources.files.values()
        ):
            context.note(("name",), "read as Windows-1252. If it looks wrong, save as UTF-8.")
