"""Section VI-B: the closed-loop flights, with the printed curves laid over them."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import hemsim
from benchmarks.study import printed
from hemsim.files import write_files
from hemsim.report.outputs import trace_csv
from hemsim.report.plots import flight, style
from hemsim.report.plots.comparison import overlay
from hemsim.strategies.mpc import ConstantMass, OpenLoop
from verification.common import paper, save_figure, save_table

DOUBLE_FUEL = {
    "aircraft__fuel_mass": "6000 kg",
    "powertrain__turbine__fuel_map": "{constant: 0.0654 kg/s, linear: 0.1642 kg/MJ}",
}


class ConstantMassPlan(OpenLoop, ConstantMass):
    """The constant-mass planner's first plan, never revised."""


class Curve(NamedTuple):
    """A printed curve, and the flight and trace column that should match it."""

    title: str
    column: str
    mission: str
    changes: dict[str, str]
    strategy: str | hemsim.Strategy = "admm"

    def fly(self) -> hemsim.Result:
        return hemsim.simulate(paper(self.mission, **self.changes), self.strategy)


_MOTOR = "motor_power_MW"
CURVES = {
    "fig6_drive_MW": Curve("Fig. 6: drive power", "drive_power_MW", "parallel", {}),
    "fig6_parallel_motor_MW": Curve("Fig. 6: parallel, motor", _MOTOR, "parallel", {}),
    "fig6_series_bus_MW": Curve("Fig. 6: series, bus", "bus_power_MW", "series", {}),
    "fig7_parallel_motor_MW": Curve("Fig. 7: fuel map × 2", _MOTOR, "parallel", DOUBLE_FUEL),
    "fig8_parallel_motor_MW": Curve(
        "Fig. 8: resistance / 10",
        _MOTOR,
        "parallel",
        {"powertrain__battery__resistance": "3.5 mohm"},
    ),
    "fig10_constant_mass_motor_MW": Curve(
        "Fig. 10: constant mass, first plan", _MOTOR, "parallel", {}, ConstantMassPlan()
    ),
    "fig11_parallel_motor_MW": Curve("Fig. 11: windmilling, 3 MW", _MOTOR, "windmilling", {}),
}


def table_two(out: Path) -> None:
    rows = []
    for topology, fuel in printed.FUEL.items():
        names = ["cdcs", "constant-mass", "admm", "admm-paper", "conventional"]
        for row in hemsim.compare(paper(topology), names):
            summary = row.summary()
            theirs = fuel[row.result.strategy.removesuffix("-paper")]
            ours = (summary.get(key) for key in ("fuel_kg", "saving_percent", "predicted_fuel_kg"))
            gap = summary.get("solver", {}).get("max_gap_kg")
            saving = 100 * (1 - theirs / fuel["cdcs"])
            rows.append((topology, row.result.strategy, theirs, saving, *ours, gap))
    header = "topology strategy printed_kg printed_saving_percent fuel_kg saving_percent"
    save_table(out / "table-2.csv", [*header.split(), "predicted_fuel_kg", "max_gap_kg"], rows)


def printed_curves(out: Path) -> None:
    figure, panels = style.new_figure("hemsim beside the paper's figures", 3, 3)
    distances = []
    for axes, (name, curve) in zip(panels, CURVES.items(), strict=False):
        trace = curve.fly().trace
        values = getattr(trace, curve.column)
        axes.plot(trace.time_s / 60, values, color=style.BLUE, label="hemsim")
        marks = {"color": style.VERMILION, "ms": 3.5, "mfc": "none", "mew": 0.8, "label": "Printed"}
        axes.plot(printed.curve("time_s") / 60, printed.curve(name), "o", **marks)
        axes.set(title=curve.title, xlabel="Time (min)", ylabel="Power per system (MW)")
        distances.append((name, printed.distance(values, name)))
    for axes in panels[len(CURVES) :]:
        axes.set_visible(False)
    save_figure(out / "printed-curves.png", figure)
    save_table(out / "printed-curves.csv", ("curve", "largest_difference_MW"), distances)


def topologies(out: Path) -> None:
    """Power split, state of charge and fuel, and the same with windmilling and saturation."""
    for file, names in (("topologies", ("parallel", "series")), ("windmilling", ("windmilling",))):
        figure, panels = style.new_figure("", 3, len(names), sharex=True, sharey="row")
        for column, name in enumerate(names):
            result = hemsim.simulate(paper(name))
            power, soc, fuel = panels[column :: len(names)]
            flight.draw_power(power, [result])
            flight.draw_soc(soc, [result])
            flight.draw_fuel(fuel, [result])
            for axes in (soc, fuel):
                axes.lines[0].set(label="_hidden", color=style.BLACK)
            power.set_title(result.mission.name)
            fuel.set_xlabel("Time (min)")
            write_files({out / f"trace-{name}.csv": trace_csv(result.trace)})
        save_figure(out / f"{file}.png", figure)


def strategies(out: Path) -> None:
    for topology in printed.FUEL:
        results = [row.result for row in hemsim.compare(paper(topology))]
        write_files(
            {
                out / f"strategies-{topology}.png": style.render(
                    {"strategies": overlay(results)}, ["png"]
                )["strategies.png"]
            }
        )
        columns = [results[0].trace.time_s, *(each.trace.battery_power_MW for each in results)]
        header = ["time_s", *(f"{each.strategy}_battery_power_MW" for each in results)]
        save_table(
            out / f"strategies-{topology}.csv",
            header,
            zip(*(c.tolist() for c in columns), strict=True),
        )


def sensitivities(out: Path) -> None:
    """More fuel burnt, or less resistance, moves the battery's energy later in the flight."""
    fuel = {
        f"β × {factor:g}": {
            "aircraft__fuel_mass": "8000 kg",
            "powertrain__turbine__fuel_map__constant": f"{0.0327 * factor} kg/s",
            "powertrain__turbine__fuel_map__linear": f"{0.0821 * factor} kg/MJ",
        }
        for factor in (0.5, 1, 2)
    }
    resistance = {
        f"R = {ohms:g} Ω": {"powertrain__battery__resistance": f"{ohms} ohm"}
        for ohms in (0.35, 0.035, 0.0035)
    }
    looks = ((style.GREEN, "-."), (style.BLUE, "-"), (style.VERMILION, "--"))
    for file, variants in (("fuel-coefficients", fuel), ("battery-resistance", resistance)):
        figure, panels = style.new_figure(file.replace("-", " ").capitalize(), 1, 2, sharey=True)
        rows = []
        for axes, topology in zip(panels, printed.FUEL, strict=True):
            for (label, changes), (colour, dashes) in zip(variants.items(), looks, strict=True):
                trace = hemsim.simulate(paper(topology, **changes)).trace
                axes.plot(trace.time_s / 60, trace.bus_power_MW, dashes, color=colour, label=label)
                points = zip(trace.time_s.tolist(), trace.bus_power_MW.tolist(), strict=True)
                rows += [(topology, label, *point) for point in points]
            axes.set(title=topology, xlabel="Time (min)")
        panels[0].set_ylabel("Bus power per system (MW)")
        save_figure(out / f"{file}.png", figure)
        save_table(out / f"{file}.csv", ("topology", "variant", "time_s", "bus_power_MW"), rows)
