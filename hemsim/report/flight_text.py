"""What `hemsim simulate` and `hemsim check` print about one flight, or one day.

Each is a list of labelled lines and a table or two, which the page shows as well, to its own
precision.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from hemsim.days.messages import violation_messages
from hemsim.days.result import AnyResult, DayResult, flights_of, solver_record
from hemsim.errors import quoted
from hemsim.model.battery import Battery
from hemsim.planning.branches import charge_to_keep
from hemsim.report import day_text
from hemsim.report.labels import measure, measures_for
from hemsim.report.precision import TERMINAL, Precision
from hemsim.report.tables import fixed, four_digits, places_for, terminal_table
from hemsim.report.units import SI, Units
from hemsim.report.variant_text import cost_text, margin_place, only_worst_case_fails, status_text
from hemsim.simulation.not_checked import CHECKS
from hemsim.simulation.result import Result
from hemsim.simulation.validity import demand_fit_error
from hemsim.simulation.violation import step_moment
from hemsim.stages.states import States
from hemsim.studies.worst_case_cost import WorstCaseCost
from hemsim.wording import format_amount, format_power, listed

Line = tuple[str, str]

# The share of a battery's capacity that a solver may draw from it while meaning to draw nothing.
_LEFT_OVER = 1e-6

# The margins of a worst case that build up over a flight in which the battery is spared.
_UNDER_MINIMUM_DISCHARGE = ("battery_energy", "battery_temperature", "cell_voltage", "cell_current")

PROOFS = {
    "global": "global: no other plan, however different, does better on the planner's model",
    "local": "local: a real cell makes the problem nonconvex, so a very different plan could "
    "still do better",
}


def labelled(lines: Iterable[Line]) -> str:
    return "".join(f"{label:<16}{text}\n" for label, text in lines)


def flight_text(result: AnyResult, units: Units = SI) -> str:
    summary = result.summary()
    text = labelled(flight_lines(result, summary, units))
    if isinstance(result, DayResult):
        return text + "\n" + _day_tables(result, summary, units)
    header, rows = segment_table(result, summary, units, TERMINAL)
    return text + "\n" + terminal_table(header, rows) if rows else text


def _day_tables(result: DayResult, summary: Mapping[str, Any], units: Units) -> str:
    text = terminal_table(*day_text.leg_table(result, summary, units, TERMINAL))
    key = day_text.charge_key(result)
    if key:
        text += f"{key}\n"
    if result.turnarounds:
        text += "\n" + terminal_table(*day_text.turnaround_table(result, summary, TERMINAL))
    return text


def segment_table(
    result: Result, summary: Mapping[str, Any], units: Units, precision: Precision
) -> tuple[list[str], list[tuple[str, ...]]]:
    """Return the header, and a row for each segment of the block and of the reserves."""
    block, later = summary.get("segments", []), summary.get("reserve_segments", [])
    segments = [*block, *later]
    minutes = [each["duration_s"] / 60 for each in segments]
    distances = [_distance(each, units) for each in segments]
    fuels = [each["fuel_kg"] for each in segments]
    energies = [each["battery_energy_MJ"] for each in segments]
    columns = {
        "Segment": [each["name"] for each in segments],
        "Part": ["block"] * len(block) + ["reserves"] * len(later),
        "Time (min)": precision.column(minutes, 1),
        f"Distance ({units.distance.unit})": precision.column(distances, 1),
        "Fuel (kg)": precision.column(fuels, places_for(summary["fuel_kg"], figures=5)),
        "Battery (MJ)": precision.column(energies, places_for(*energies, figures=4)),
    }
    if not later:
        del columns["Part"]
    if not result.mission.powertrain.turbine:
        del columns["Fuel (kg)"]
    if not result.mission.powertrain.battery:
        del columns["Battery (MJ)"]
    return list(columns), list(zip(*columns.values(), strict=True))


def _distance(figures: Mapping[str, Any], units: Units) -> float:
    return float(figures["distance_km"] * (1e3 / units.distance.size))


def flight_lines(result: AnyResult, summary: Mapping[str, Any], units: Units) -> Iterator[Line]:
    mission, places = result.mission, places_for(result.fuel_kg)
    train, accounting = mission.powertrain, mission.accounting
    yield "Mission", summary["mission"]
    yield (
        "Strategy",
        result.strategy
        + f", for least {measure(accounting.objective).word}"
        * (accounting.objective != "fuel" and train.hybrid and "solver" in summary),
    )
    yield "Status", status_text(result)
    yield extent(summary, result, units, TERMINAL)
    if train.turbine:
        burnt = f"{fixed(result.fuel_kg, places)} kg"
        yield "Fuel", f"{burnt} ({format_amount(summary['co2_kg'], 'kg')} CO2)"
    if result.final_soc is not None:
        used = battery_energy(result, summary["battery_energy_MJ"], TERMINAL)
        yield "Battery", f"{used} used, ending at {result.final_soc:.1%} charge"
    yield from charge_lines(result, summary, TERMINAL)
    yield from cell_lines(result, summary, TERMINAL)
    for each in measures_for([mission]):
        if each.figure != "fuel_kg" and (total := summary[each.figure]) is not None:
            yield (
                f"Total {each.word}",
                f"{fixed(total, places_for(total, figures=5))} {each.unit}".strip(),
            )
    yield from load_lines(result, summary, TERMINAL)
    yield from plan_lines(result, summary, TERMINAL)
    yield from failure_lines(summary)
    for message in violation_messages(result.own_violations):
        yield "Broken limit", message
    yield from worst_case_lines(result, summary)


def charge_lines(
    result: AnyResult, summary: Mapping[str, Any], precision: Precision
) -> Iterator[Line]:
    """Yield the least charge with which it could depart, and what a day's chargers give."""
    least = summary["least_initial_soc"]
    if least is not None:
        what = "to start the day" if isinstance(result, DayResult) else "to depart"
        yield "Least charge", f"{least:.1%} is needed {what}"
    elif result.final_soc is not None and result.violations:
        yield "Least charge", "even a full battery at departure is not enough"
    if isinstance(result, DayResult):
        yield from day_text.charging_lines(result, summary, precision)


def plan_lines(
    result: AnyResult, summary: Mapping[str, Any], precision: Precision
) -> Iterator[Line]:
    """Yield the lines on any turbine starts, and on a planner's first plan, work and proof."""
    train = result.mission.powertrain
    blocks = (each.trajectory.running[: each.mission.steps.block] for each in flights_of(result))
    if train.turbine and any(running.min() < train.count for running in blocks):
        yield "Turbine starts", str(summary["turbine_starts"])
    if summary.get("predicted_fuel_kg") is not None and train.hybrid:
        predicted = precision.fixed(summary["predicted_fuel_kg"], places_for(result.fuel_kg))
        yield "First plan", f"{predicted} kg"
        yield "Solver", _solver_text(result)
        yield "Slowest solve", _slowest_text(summary["solver"])
        yield from _proof_lines(summary)


def _solver_text(result: AnyResult) -> str:
    """Return how much the solver worked, and how many of its plans it proved."""
    record = solver_record(result)
    assert record
    work = (
        f"{record.solves} solves, {record.iterations} iterations, "
        f"{record.total_solve_time * 1e3:.2f} ms"
    )
    gap = f"{record.max_gap:.2g} kg"
    proved = max(record.solves - record.unconverged - record.unplanned, 0)
    if proved == record.solves:
        return f"{work}; each plan within {gap} of its optimum"
    return f"{work}; {proved} of the {record.solves} plans proved, and the widest gap {gap}"


def _slowest_text(solver: Mapping[str, Any]) -> str:
    """Return the slowest solve's time, and how many steps needed the solver after the first."""
    return (
        f"{solver['slowest_solve_s'] * 1e3:.2f} ms; later steps: {solver['steps_solved_again']} "
        f"solved again, {solver['steps_on_plan']} on a plan that still stood"
    )


def _proof_lines(summary: Mapping[str, Any]) -> Iterator[Line]:
    """Only `ok` claims one."""
    if summary["status"] == "ok" and (proof := summary["solver"]["proof"]):
        yield "Proof", PROOFS[proof]


def is_local(result: AnyResult) -> bool:
    """Whether it is `ok`, with a power split that is proved best only among those near it."""
    record, splits = solver_record(result), result.mission.powertrain.hybrid
    return bool(record and splits and record.proof == "local" and result.status == "ok")


def cell_lines(
    result: AnyResult, summary: Mapping[str, Any], precision: Precision
) -> Iterator[Line]:
    """What the block asks of the cells, where the mission models or limits them, and its wear."""
    battery = result.mission.powertrain.battery
    if battery and has_real_cells(battery):
        figures = (
            (summary["min_cell_voltage_V"], "at least {:.3f} V"),
            (summary["max_c_rate"], "at most {:.3g} C"),
            (summary["max_temperature_C"], "no hotter than {:.1f} °C"),
        )
        yield "Cells", ", ".join(form.format(each) for each, form in figures if each is not None)
    wear = []
    if summary["wear_cost"]:
        cost = precision.amount(summary["wear_cost"], summary["currency"] or "")
        wear.append(f"{cost.strip()} a {'day' if isinstance(result, DayResult) else 'flight'}")
    if flights := summary["flights_per_pack"]:
        wear.append(f"a pack lasts {four_digits(round(flights))} flights")
    if wear:
        yield "Battery wear", ", and ".join(wear)


def has_real_cells(battery: Battery) -> bool:
    """Whether its cells change in flight, or have limits of their own."""
    limited = battery.cell and battery.cell.has_limits
    return bool(limited or battery.thermal or not battery.is_constant)


def battery_energy_used(result: AnyResult, megajoules: float) -> float:
    """Return an energy from the batteries in MJ, or 0 if it is only what a solver leaves over."""
    battery = result.mission.powertrain.battery
    if battery and abs(megajoules) * 1e6 < _LEFT_OVER * battery.capacity:
        return 0.0
    return megajoules


def battery_energy(result: AnyResult, megajoules: float, precision: Precision) -> str:
    """Write an energy from the batteries, with its unit."""
    return precision.amount(battery_energy_used(result, megajoules), "MJ")


def extent(
    summary: Mapping[str, Any], result: AnyResult, units: Units, precision: Precision
) -> Line:
    """Return the line that gives the block's duration, steps and distance."""
    if isinstance(result, DayResult):
        return "Day", day_text.day_extent(summary, units, precision)
    label = "Block" if result.mission.reserves.flight else "Flight"
    duration = precision.significant(summary["duration_s"], 6)
    distance = precision.fixed(_distance(summary, units), 1)
    return label, f"{duration} s in {summary['steps']} steps, {distance} {units.distance.unit}"


def load_lines(
    result: AnyResult, summary: Mapping[str, Any], precision: Precision
) -> Iterator[Line]:
    """Yield the lines on what any reserves use, and on an automatic load of fuel."""
    mission, train = result.mission, result.mission.powertrain
    flights = flights_of(result)
    if any(each.mission.reserves.flight for each in flights):
        parts = []
        if train.turbine:
            parts.append(f"{precision.amount(summary['reserve_fuel_kg'], 'kg')} of fuel")
        if train.battery:
            energy = battery_energy(result, summary["reserve_energy_MJ"], precision)
            parts.append(f"{energy} from the batteries")
        text = " and ".join(parts)
        yield "Reserves", f"at most {text}, after any one leg" if len(flights) > 1 else text
    if mission.aircraft.auto_fuel:
        loaded = precision.amount(summary["fuel_loaded_kg"], "kg")
        mass = precision.significant(summary["takeoff_mass_kg"], 6)
        if len(flights) > 1:
            yield "Fuel loaded", f"{loaded} in all, for a take-off mass of at most {mass} kg"
        else:
            yield "Fuel loaded", f"{loaded}, for a take-off mass of {mass} kg"


def margin_value(margin: Mapping[str, Any]) -> float:
    """Of an entry of the summary's `margins`, and 0 where only a search's tolerance is left."""
    return 0.0 if 0 < (margin["share"] or 0.0) < 1e-5 else float(margin["margin"]) + 0.0


def margin_amount(margin: Mapping[str, Any] | None, precision: Precision) -> str:
    if margin is None:
        return "-"
    value, unit = margin_value(margin), str(margin["unit"])
    return precision.power(1e6 * value) if unit == "MW" else precision.amount(value, unit).strip()


def margin_moment(margin: Mapping[str, Any]) -> str:
    """Return where a margin is least. In a day that is on a leg, at a time on the day's clock."""
    time, leg = margin["time_s"], margin.get("leg")
    when = ""
    if time is not None:
        when = f"{day_text.clock(time)} h" if leg else f"{time / 60:.1f} min"
    return ", ".join(filter(None, (leg and f"leg {leg}", margin["segment"], when)))


def _named_margin(margin: Mapping[str, Any], precision: Precision) -> str:
    share = "" if margin["share"] is None else f" ({fixed(100 * margin['share'], 1)}%)"
    return f"{margin['name'].lower()}, {margin_amount(margin, precision)}{share}"


def failure_table(
    summary: Mapping[str, Any], precision: Precision
) -> tuple[list[str], list[list[str]]]:
    """A row for each failure, of the branch that comes closest to a limit."""
    rows = []
    for each in summary["failures"]:
        verdict = "can be flown" if each["status"] == "ok" else "cannot be flown"
        if each["status"] == "not_checked":
            verdict = f"was not checked in full: no branch flies its {', '.join(each['left_out'])}"
        moment = tightest = "-"
        if margin := each["margins"].get(each["tightest"]):
            moment = margin_moment(each)
            tightest = _named_margin(margin, precision)
        rows.append([each["name"], verdict, moment, tightest])
    return ["Failure", "Verdict", "Worst moment", "Tightest margin"], rows


def failure_lines(summary: Mapping[str, Any]) -> Iterator[Line]:
    for name, verdict, moment, tightest in failure_table(summary, TERMINAL)[1]:
        worst = f"; worst moment: {moment}; tightest margin: {tightest}" * (moment != "-")
        yield "Failure", f"{name} {verdict}{worst}"


def worst_case_lines(result: AnyResult, summary: Mapping[str, Any]) -> Iterator[Line]:
    """Yield the worst case's verdict with its tightest margin, and each limit that it breaks."""
    if summary["worst_case"] is None:
        return
    yield "Worst case", worst_case_verdict(result, summary, TERMINAL)
    for message in violation_messages(each for each in result.violations if each.worst_case):
        yield "Worst case", message


def worst_case_verdict(result: AnyResult, summary: Mapping[str, Any], precision: Precision) -> str:
    """Return whether the worst case can be flown, and its tightest margin."""
    figures = summary["worst_case"]
    text = "can be flown" if figures["status"] == "ok" else "cannot be flown"
    margin = figures["margins"].get(figures["tightest"])
    if margin is None:
        return text

    text += f"; tightest margin: {_named_margin(margin, precision)}"
    if margin_place(margin):
        text += f" {margin_place(margin)}"
    elif margin.get("leg"):
        text += f" on {margin_moment(margin)}"
    elif margin["time_s"] is not None:
        text += f" at {margin_moment(margin)}"
    # A plan spends the battery to save fuel, so this margin is not what any flight has left.
    if result.mission.powertrain.hybrid and figures["tightest"] in _UNDER_MINIMUM_DISCHARGE:
        text += ", with the turbines flat out from take-off"
    return text


def not_checked_lines(names: Sequence[str]) -> Iterator[Line]:
    if names:
        yield "Not checked", ", ".join(CHECKS[name].title for name in names)


def check_text(
    result: AnyResult,
    reference: AnyResult | None,
    resolved: str,
    actual: str = "",
    cost: WorstCaseCost | None = None,
) -> str:
    """Return what `check` prints. `actual` says how the real flight differs from the plan."""
    if isinstance(result, DayResult):
        resolved += "\n" + _day_tables(result, result.summary(), SI)
    return resolved + "\n" + labelled(_check_lines(result, reference, actual, cost))


def _check_lines(
    result: AnyResult, reference: AnyResult | None, actual: str, cost: WorstCaseCost | None
) -> Iterator[Line]:
    mission, summary = result.mission, result.summary()
    if actual:
        yield "Actual", actual
    yield extent(summary, result, SI, TERMINAL)
    heaviest = heaviest_flight(result)
    if heaviest.mission.aircraft.takeoff_mass:
        yield "Take-off mass", _on_leg(result, heaviest) + _takeoff_mass(heaviest)
    yield from _battery(result)
    yield from charge_lines(result, summary, TERMINAL)
    yield from cell_lines(result, summary, TERMINAL)
    hardest = max(flights_of(result), key=lambda each: each.trajectory.log["shaft"][:-1].max())
    yield "Peak demand", _on_leg(result, hardest) + _peak(hardest)
    yield from _propeller(flights_of(result))
    yield from load_lines(result, summary, TERMINAL)
    yield from failure_lines(summary)
    yield from worst_case_lines(result, summary)
    if cost:
        yield "Its cost", cost_text(cost, TERMINAL)
    yield from (("Note", note) for note in result.notes)
    yield from (("Warning", warning) for warning in result.warnings)
    yield from (("Broken limit", each) for each in violation_messages(result.own_violations))
    if reference:
        why = "".join(f" {each.message}" for each in reference.violations[:1])
        yield "Reference", f"It {_verdict(reference)}.{why}"
    if is_local(result):
        yield "Proof", PROOFS["local"]
    yield from not_checked_lines(result.not_checked)
    how = f" with {result.strategy}" * (not result.violations)
    verdict = f"{mission.name} {_verdict(result)}{how}."
    for failure in summary["failures"]:
        if failure["status"] == "not_checked":
            verdict += f" The failure {quoted(failure['name'])} was not checked in full."
    yield "Verdict", verdict


def heaviest_flight(result: AnyResult) -> Result:
    """Return the leg of a day with the greatest take-off mass, or else the one flight."""
    return max(flights_of(result), key=lambda each: each.mission.aircraft.takeoff_mass)


def _on_leg(result: AnyResult, flight: Result) -> str:
    """Return the words that open a line about one leg of a day, and nothing for a flight."""
    return f"on leg {result.legs.index(flight) + 1}, " if isinstance(result, DayResult) else ""


def _takeoff_mass(result: Result) -> str:
    aircraft = result.mission.aircraft
    text = f"{aircraft.takeoff_mass:.6g} kg"
    if not aircraft.masses:
        return text
    parts = (*aircraft.masses, ("fuel", aircraft.fuel_mass))
    return f"{text}: " + ", ".join(f"{name} {each:.5g}" for name, each in parts if each)


def _battery(result: AnyResult) -> Iterator[Line]:
    mission, battery = result.mission, result.mission.powertrain.battery
    if battery is None:
        return
    if isinstance(result, DayResult):
        start = f"the day starts at {battery.initial_soc:.1%} charge"
        yield "Battery", f"{battery.capacity / 1e6:.6g} MJ per system; {start}"
        return
    kept = charge_to_keep(mission, States.of(result.trajectory.log))
    available = max(battery.initial_energy - kept, 0.0)
    text = (
        f"{battery.capacity / 1e6:.6g} MJ per system, of which {available / 1e6:.6g} MJ is "
        f"available, from {battery.initial_soc:.1%} down to {battery.soc_at(kept):.1%} charge"
    )
    claims = {
        "reserves": mission.reserves.flight,
        "failures": mission.failures,
        "worst case": mission.worst_case,
    }
    others = [name for name, is_given in claims.items() if is_given]
    if others:
        text += f" before the {listed(others)}"
    yield "Battery", text


def _peak(result: Result) -> str:
    mission, demand = result.mission, result.trajectory.log["shaft"][:-1]
    train, peak = mission.powertrain, int(np.argmax(demand))
    text = f"{format_power(demand[peak])} of shaft power per system at {step_moment(mission, peak)}"
    if train.turbine:
        rating = train.turbine.power_range[1]
        most = np.broadcast_to(train.turbine.power_limits(mission.steps)[1], len(demand))
        text += f"; the turbine is rated {format_power(rating)}"
        if abs(most - rating).max() > 1e-4 * rating:
            text += (
                f", gives {format_power(most[peak])} there, and {format_power(most.min())} at least"
            )
    if train.motor:
        text += f"; the motor is rated {format_power(train.motor.power_range[1])}"
    return text


def _propeller(flights: Sequence[Result]) -> Iterator[Line]:
    efficiency = np.concatenate([each.trace.fan_efficiency for each in flights])
    if flights[0].mission.powertrain.fan.propeller and np.isfinite(efficiency).any():
        error = max(demand_fit_error(each.trajectory) for each in flights)
        yield (
            "Propeller",
            f"its efficiency runs from {np.nanmin(efficiency):.3f} to {np.nanmax(efficiency):.3f}; "
            f"the fit against mass is within {error:.1e} of peak power",
        )


def _verdict(result: AnyResult) -> str:
    if result.violations:
        other = f" with {result.strategy}, but {result.flown_by} flies it"
        if only_worst_case_fails(result):
            verdict = "keeps its own limits, but its worst case cannot be flown"
            return verdict + other if result.flown_by else verdict
        return "cannot be flown" + other * bool(result.flown_by)
    if result.mission.powertrain.turbine:
        return f"can be flown, on {format_amount(result.fuel_kg, 'kg')} of fuel"
    drawn = sum(each.trajectory.block_energy for each in flights_of(result))
    energy = format_amount(drawn / 1e6, "MJ")
    return f"can be flown, on {energy} from the batteries"
