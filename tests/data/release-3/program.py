"""Uses each name and member that release 3 added, and prints what it finds as JSON."""

import json
import os
import tempfile

import numpy as np
import pandas as pd

import hemsim

TWIN, LONG, CELL = "inputs/twin.yaml", "inputs/long-day.yaml", "inputs/cell.yaml"
MASS = "powertrain.battery.mass"


class Careful:
    """Spends the charge evenly, keeps what the failures need, and reads the pack's temperature."""

    name = "careful"

    def start(self, forecast: hemsim.Forecast) -> None:
        self.forecast, self.temperatures = forecast, []
        floors = np.append(forecast.failure_energy[:-1], forecast.final_energy)
        self.kept = float(max(floors.max(), forecast.failure_energy[-1]))
        self.power = 0.7 * (forecast.initial_energy - self.kept) / float(forecast.durations.sum())
        flyable, fuel, energy, denied = forecast.rehearse(lambda state: state.least_power)
        self.rehearsed = [bool(flyable), fuel, len(energy), denied]

    def battery_power(self, state: hemsim.State) -> float:
        step, time, mass, energy, shaft_demand, least_power, idle_power, demand_factor = state
        self.temperatures.append(self.forecast.battery_temperature(state))
        spare = (energy - self.kept) / self.forecast.durations[step]
        return max(min(self.power, spare, idle_power), least_power)


def members(thing, names):
    return {name: getattr(thing, name) for name in names.split()}


def saved(study):
    with tempfile.TemporaryDirectory() as folder:
        return dict.fromkeys(sorted(os.listdir(study.save(folder, plots=False))), True)


cell = hemsim.simulate(CELL)
careful = Careful()
own = hemsim.simulate(CELL, careful)
weak = hemsim.simulate(TWIN, overrides={"powertrain.motor.rating": "170 kW"})
lightest = hemsim.simulate(hemsim.load_mission(TWIN), "least-load", overrides=["flight.range=200 NM"])
table = pd.read_csv("inputs/cell.csv")
framed = hemsim.simulate(CELL, overrides={"powertrain.battery.cell.table": table})
rows = hemsim.compare([TWIN, LONG], "admm", overrides={"aircraft.polar.cd0": np.float32(0.027)})
design = hemsim.size([TWIN, LONG], {MASS: ("200 kg", "900 kg")}, weights=np.array([3, 1]))
ranges = hemsim.payload_range(TWIN, points=np.int64(2), overrides=design.values)
seeds = hemsim.sweep(
    TWIN,
    {"disturbance.seed": np.arange(1, 4)},
    ["admm", "cdcs"],
    overrides={"disturbance.demand_noise": "1 %"},
    jobs=1,
)

CELLS = "min_cell_voltage_V max_c_rate max_temperature_C wear_cost flights_per_pack".split()
found = {
    "cell": members(cell, "status fuel_kg final_soc") | {key: cell.summary()[key] for key in CELLS},
    "proof": cell.summary()["solver"]["proof"],
    "not_checked": dict.fromkeys(hemsim.simulate(TWIN).not_checked, True),
    "failures": [
        {key: each[key] for key in ("name", "status", "time_s", "segment", "tightest")}
        for each in cell.summary()["failures"]
    ],
    "trace": [
        float(getattr(cell.trace, name)[2])
        for name in ("cell_voltage_V", "cell_current_A", "battery_temperature_C")
    ],
    "plot": type(cell.plot("battery")).__name__,
    "files": saved(cell),
    "own": [own.status, own.fuel_kg, careful.rehearsed, careful.temperatures[-1], careful.kept],
    "violations": [members(each, "limit time key segment reserve failure") for each in weak.violations],
    "lightest": members(lightest, "strategy status fuel_kg"),
    "framed": framed.fuel_kg,
    "compared": [[row.result.mission.name, row.baseline, row.saving_percent] for row in rows],
    "design": {
        **members(design, "status objective_value"),
        "mass": float(design.values[MASS].split()[0]),
        "results": [[each.mission.name, each.status, each.fuel_kg] for each in design.results],
        "binding": [members(each, "limit key mission failure") for each in design.binding],
        "summary": {key: design.summary()[key] for key in ("missions", "weights")},
        "files": saved(design),
    },
    "ranges": [members(each, "payload_kg range_km limit failure") for each in ranges.points],
    "seeds": [members(row, "point strategy status fuel_kg") for row in seeds],
}
print(json.dumps(found, indent=1))
