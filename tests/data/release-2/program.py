"""Uses every public name and documented member of release 2, and prints what it finds as JSON."""

import json
import os
import tempfile

import hemsim

MISSION, MASS = "inputs/commuter.yaml", "powertrain.battery.mass"


class Steady:
    name = "steady"

    def start(self, forecast: hemsim.Forecast) -> None:
        usable = forecast.initial_energy - forecast.final_energy
        self.power = usable / float(sum(forecast.durations))
        trial = forecast.rehearse(self.battery_power)
        self.told = [
            forecast.mission.name,
            forecast.steps,
            forecast.step_duration,
            forecast.initial_energy,
            forecast.final_energy,
            forecast.final_energy_at(7000.0) <= forecast.final_energy * 1.01,
            [bool(trial.flyable), trial.fuel, len(trial.energy), float(trial.denied) >= 0],
        ]

    def battery_power(self, state: hemsim.State) -> float:
        return max(self.power, state.least_power)


class AlwaysRunning(Steady):
    def turbines_running(self, state: hemsim.State, choices) -> int:
        return max(choices)

    def battery_power(self, state: hemsim.State) -> float:
        return max(0.0, state.least_power)


def members(thing, names):
    return {name: getattr(thing, name) for name in names.split()}


def shared_methods(study, **plot):
    """What every study's result can do."""
    with tempfile.TemporaryDirectory() as folder:
        saved = study.save(folder, plots=False, units="si")
        files = dict.fromkeys(sorted(os.listdir(saved)), True)
    frame = study.to_dataframe()
    return {
        "columns": dict.fromkeys(frame.columns, True),
        "rows": len(frame),
        "files": files,
        "figure": type(study.plot(**plot)).__name__,
        "notebook": "<table" in study._repr_html_(),
    }


def progress(done, total):
    assert 0 <= done <= total


mission: hemsim.Mission = hemsim.load_mission(MISSION, {"aircraft.payload": "1600 kg"})
result: hemsim.Result = hemsim.simulate(mission, None, progress=progress)
own: hemsim.Strategy = Steady()
steady = hemsim.simulate(mission, own)
running = hemsim.simulate("inputs/stops.yaml", AlwaysRunning())
heavy = hemsim.simulate({"extends": MISSION, "aircraft": {"max_takeoff_mass": "7 t"}})
rows: list[hemsim.Compared] = hemsim.compare(mission, None, None, progress=progress)
swept = hemsim.sweep(MISSION, {MASS: "400 kg:600 kg:2"}, "admm", jobs=1, progress=progress)
design = hemsim.size(
    MISSION,
    {MASS: ("100 kg", "1500 kg")},
    minimize=None,
    maximize="saving_percent",
    require=["takeoff_mass_kg<=8 t"],
    baseline="reference",
    overrides={"flight.range": "250 km"},
    progress=progress,
)
ranges = hemsim.payload_range(MISSION, points=2, overrides={"reference": None}, progress=progress)
try:
    hemsim.size(MISSION, {"powertrain.battery.colour": "1:2"})
except hemsim.InputError as error:
    refused = "colour" in str(error)

RANGE = "payload_kg range_km limit key status takeoff_mass_kg fuel_loaded_kg fuel_kg block_time_s"
ROW = "point strategy status fuel_kg objective objective_value saving_percent battery_energy_MJ"
found = {
    "mission": [mission.name, isinstance(mission.notes, tuple), result.mission.name],
    "result": members(result, "strategy status fuel_kg final_soc objective_value warnings"),
    "summary": result.summary(),
    "remarks": [isinstance(result.notes, tuple), len(result.violations)],
    "trace": [float(result.trace.reserve[-2]), float(result.trace.turbine_available_MW[3])],
    "flight": shared_methods(result),
    "plots": [bool(result.plot(name, units="aviation").axes) for name in ("profile", "power", "soc", "fuel")],
    "own": [own.told, steady.status, steady.fuel_kg],
    "running": [running.status, running.fuel_kg, running.summary()["turbine_starts"]],
    "violations": [members(each, "limit time amount unit key segment reserve") for each in heavy.violations],
    "compared": [
        [row.result.strategy, row.baseline, row.saving_percent, row.summary()["no_saving_reason"]]
        for row in rows
    ],
    "comparison": shared_methods(rows, name="differences", mission="commuter"),
    "swept": [
        members(row, ROW + " final_soc") | {"values": dict(row.values), "said": [bool(row.reason), bool(row.warnings)]}
        for row in swept
    ],
    "sweep": shared_methods(swept, units="aviation"),
    "design": {
        **members(design, "status values objective_value broken"),
        "binding": [members(each, "limit key segment unit") for each in design.binding],
        "gains": [each.gain / each.relaxed_by > 0 and bool(each.name) for each in design.binding],
        "remarks": [isinstance(design.notes, tuple), design.evaluations > 0],
        "fuel_kg": design.result.fuel_kg,
        "keys": dict.fromkeys(design.summary(), True),
    },
    "size": shared_methods(design, units="si"),
    "ranges": {
        **members(ranges, "status reference warnings"),
        "points": [members(each, RANGE) | {"named": bool(each.limit_name)} for each in ranges.points],
        "remarks": [isinstance(ranges.notes, tuple), ranges.points[0].battery_energy_MJ > 0],
        "keys": dict.fromkeys(ranges.summary(), True),
    },
    "payload_range": shared_methods(ranges, units="si"),
    "refused": refused,
}
print(json.dumps(found, indent=1))
