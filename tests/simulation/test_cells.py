"""Real cells: the plant against closed forms, and the planner against IPOPT and its own rivals."""

import math

import numpy as np
import pytest

import hemsim
from hemsim.model.battery import Battery, Cell, CellTable
from hemsim.stages import cells
from tests.support import ROOT, read_csv
from verification.random_missions.mission_files import random_cells

FOLDER = ROOT / "tests" / "data" / "design-cases"
CASES = read_csv(FOLDER / "cells.csv")
BATTERY = "powertrain.battery."
CONSTANT = {"voltage": "3.6 V", "resistance": "30 mohm", "capacity": "3 Ah"}
STRONG = {"powertrain.turbine.rating": "1 MW"}  # which never needs the battery
STOPS = {"powertrain.turbine.shutdown": {"start_fuel": "0.5 kg", "min_time": "3 min"}}


def mission(name, overrides=None, **battery):
    keys = {BATTERY + key.replace("__", "."): value for key, value in battery.items()}
    return hemsim.load_mission(FOLDER / f"{name}.yaml", {**(overrides or {}), **keys})


def fly(name, overrides=None, strategy=None, **battery):
    return hemsim.simulate(mission(name, overrides, **battery), strategy)


def heat(conductance=0.5, coolant=25, initial=25, most=90):
    return {
        "specific_heat": "1000 J/kg/K",
        "conductance": f"{conductance} W/kg/K",
        "coolant": f"{coolant} degC",
        "initial": f"{initial} degC",
        "max": f"{most} degC",
    }


def table(folder, *rows):
    path = folder / "cell.csv"
    path.write_text("\n".join(["SOC,open-circuit voltage [V],resistance [ohm]", *rows]), "utf-8")
    return {"table": str(path), "capacity": "3 Ah"}


class Steady:
    name = "steady"

    def __init__(self, power):
        self.power = power

    def start(self, forecast):
        pass

    def battery_power(self, state):
        return max(self.power, state.least_power)


def assert_keeps_limits(result):
    """From the trace's own columns."""
    trace, battery = result.trace, result.mission.powertrain.battery
    cell, hottest = battery.cell, battery.thermal.max - 273.15 if battery.thermal else math.inf
    assert np.nanmin(trace.cell_voltage_V) >= cell.min_voltage - 1e-8
    assert np.nanmax(trace.cell_voltage_V) <= cell.max_voltage + 1e-8
    assert np.nanmax(trace.cell_current_A) <= cell.max_current * (1 + 1e-8)
    assert not (trace.battery_temperature_C > hottest + 1e-7).any()
    assert not np.nansum(trace.shortfall_MW)


# The plant


def test_the_compiled_table_is_the_models():
    dice = np.random.default_rng(0)
    socs = np.sort([0.0, 1.0, *dice.uniform(size=9)])
    kelvins, ohms = np.array([263.0, 280.0, 320.0]), dice.uniform(0.02, 0.09, (3, 11))
    cell = Cell(CellTable(socs, np.sort(dice.uniform(3, 4.2, 11)), ohms, kelvins), 1e4)
    battery = Battery(1e8, (0.0, 1.0), 1.0, cell=cell, cells=100.0)
    pack = cells.Pack.of(battery)
    for soc, kelvin in zip(dice.uniform(-0.1, 1.1, 200), dice.uniform(250, 330, 200), strict=True):
        assert cells.circuit(pack, soc, kelvin, 1.0) == pytest.approx(battery.circuit(soc, kelvin))


@pytest.mark.parametrize("conductance", [0.0, 2.0])
def test_a_steady_load_warms_the_pack_as_newtons_law_says(conductance):
    thermal, power = heat(conductance, coolant=10, initial=30), 30e3
    result = fly("cell-hot", strategy=Steady(power), cell=CONSTANT, thermal=thermal)
    trace = result.trace
    steps = np.argmax(np.abs(trace.battery_power_MW - power / 1e6) > 1e-12)
    assert steps >= 5
    count = 550 * 320 / (3 * 3.6)
    loss, time = count * (power / count / 3.6) ** 2 * 0.03, trace.time_s[: steps + 1]
    expected = 30 + loss * time / 550e3
    if conductance:
        settled = 10 + loss / (conductance * 550)
        expected = settled + (30 - settled) * np.exp(-conductance * time / 1000)
    assert trace.battery_temperature_C[: steps + 1] == pytest.approx(expected, abs=1e-9)


def test_a_straight_table_gives_the_closed_form_of_charge_voltage_and_loss(tmp_path):
    """With U = 3 + s, the stored energy goes as 3·s + s²/2."""
    cell = table(tmp_path, "0,3,0.06", "1,4,0.02")
    cell["activation_energy"] = "20 kJ/mol"
    result = fly("cell-hot", strategy=Steady(50e3), cell=cell, thermal=heat(initial=5))
    trace, full = result.trace, 550 * 320 * 3600
    power, count = trace.battery_power_MW[:-1] * 1e6, 550 * 320 / (3 * 3.5)
    drawn = np.append(0.0, np.cumsum(power * np.diff(trace.time_s)))
    soc = np.sqrt(9 + 2 * (3 * 0.95 + 0.95**2 / 2 - 3.5 * drawn / full)) - 3
    assert trace.soc == pytest.approx(soc, abs=1e-12)
    assert result.final_soc == pytest.approx(soc[-1], abs=1e-12)

    kelvin = trace.battery_temperature_C[:-1] + 273.15
    cold = np.exp(20e3 / 8.314462618 * (1 / kelvin - 1 / 298.15))
    first, mean = soc[:-1], (soc[:-1] + soc[1:]) / 2
    current = power / count / (3 + first)
    assert trace.cell_current_A[:-1] == pytest.approx(current)
    voltage = 3 + first - current * (0.06 - 0.04 * first) * cold
    assert trace.cell_voltage_V[:-1] == pytest.approx(voltage)
    loss = count * (power / count / (3 + mean)) ** 2 * (0.06 - 0.04 * mean) * cold
    assert trace.bus_power_MW[:-1] * 1e6 == pytest.approx(power - loss, rel=1e-10)


@pytest.mark.parametrize(
    "limit",
    [{"cell__min_voltage": "3.6 V"}, {"cell__max_current": "2 A"}, {"thermal__max": "41.5 degC"}],
    ids=lambda limit: next(iter(limit)),
)
def test_the_plant_holds_a_greedy_request_on_a_limit(limit):
    result = fly("cell-hot", STRONG, Steady(math.inf), **{"thermal__max": "90 degC", **limit})
    assert result.status == "ok"
    assert_keeps_limits(result)
    names = "cell_voltage", "cell_current", "battery_temperature"
    margins = result.summary()["margins"]
    assert min(margins[name]["margin"] for name in names if name in margins) < 1e-8


def test_charging_stops_at_the_most_voltage():
    keys = {"max_charge_power": "2 C", "cell__max_voltage": "4.05 V", "initial_soc": "60 %"}
    result = fly("cell-worn", STRONG, Steady(-math.inf), **keys)
    assert result.status == "ok" and result.final_soc > 0.8
    assert result.summary()["margins"]["cell_voltage"]["margin"] < 1e-8
    assert_keeps_limits(result)


def test_a_rehearsal_sees_the_cells_limits_and_still_unpacks_into_four():
    class Greedy(Steady):
        def start(self, forecast):
            self.rehearsal = forecast.rehearse(self.battery_power)

    fly("cell-sag", strategy=(greedy := Greedy(math.inf)))
    flyable, _, _, _ = greedy.rehearsal
    assert not flyable and greedy.rehearsal.cell_margin < 0


# The planner


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["case"])
def test_the_flight_is_ipopts(case):
    result = fly(case["case"])
    summary = result.summary()
    assert summary["status"] == case["status"]
    assert summary["solver"]["proof"] == ("global" if "wear" in case["case"] else "local")
    if case["status"] == "ok":
        assert summary["objective_value"] == pytest.approx(float(case["objective"]), rel=1e-4)
        assert summary["final_soc"] == pytest.approx(float(case["final_soc"]), abs=5e-4)
        hottest = float(case["max_temperature_C"]) if case["max_temperature_C"] else None
        assert summary["max_temperature_C"] == pytest.approx(hottest, abs=0.05)
        assert not result.warnings


def test_a_flat_table_is_the_constant_cell_and_a_nearly_flat_one_is_as_near(tmp_path):
    constant = fly("cell-table", cell=CONSTANT)
    flat = fly("cell-table", cell=table(tmp_path, "0,3.6,0.03", "1,3.6,0.03"))
    assert flat.fuel_kg == constant.fuel_kg and flat.summary()["solver"]["proof"] == "global"
    nearly = fly("cell-table", cell=table(tmp_path, "0,3.6,0.03", "1,3.600001,0.03"))
    assert nearly.fuel_kg == pytest.approx(constant.fuel_kg, rel=2e-6)
    assert nearly.summary()["solver"]["proof"] == "local"


def test_a_limit_on_a_constant_cell_is_a_cap_on_its_power():
    watts = 550 * 320 / (3 * 3.6) * 3.6 * 2.0
    capped = fly("cell-hot", cell=CONSTANT, thermal=None, max_discharge_power=f"{watts} W")
    for limit in ({"max_current": "2 A"}, {"min_voltage": "3.54 V"}):
        result = fly("cell-hot", cell=CONSTANT | limit, thermal=None)
        assert result.fuel_kg == pytest.approx(capped.fuel_kg, rel=1e-9)
        assert (result.status, result.summary()["solver"]["proof"]) == ("ok", "global")
    weak = fly("cell-sag", cell=CONSTANT | {"max_current": "2 A"})
    assert "cell.max_current" in weak.violations[0].message


def test_heat_in_a_constant_cell_keeps_the_global_proof():
    result = fly("cell-hot", cell=CONSTANT)
    summary = result.summary()
    assert (result.status, summary["solver"]["proof"]) == ("ok", "global")
    assert summary["max_temperature_C"] == pytest.approx(43, abs=1e-5)


def test_a_cold_pack_is_warmed_on_purpose():
    planned, blind = fly("cell-cold"), fly("cell-cold", strategy="ecms")
    assert blind.status == "ok" and planned.fuel_kg < 0.99 * blind.fuel_kg
    assert planned.trace.battery_temperature_C[-2] > blind.trace.battery_temperature_C[-2] + 2


def test_an_undisturbed_flight_is_planned_once_whatever_its_steps():
    coarse, fine = (fly("cell-hot", {"simulation.step": step}) for step in ("90 s", "3 s"))
    for result in (coarse, fine):
        summary = result.summary()
        assert summary["solver"]["iterations"] <= 10
        assert summary["predicted_fuel_kg"] == pytest.approx(result.fuel_kg, rel=1e-10)
    assert fine.fuel_kg == pytest.approx(coarse.fuel_kg, rel=1e-3)


def test_a_plan_that_is_cut_short_says_so_and_keeps_its_limits():
    result = fly("cell-cold", {"solver.max_iterations": 2})
    assert result.status == "not_converged" and "solver.max_iterations" in result.warnings[-1]
    assert_keeps_limits(result)


@pytest.mark.parametrize(
    ("name", "keys", "limit", "key"),
    [
        ("cell-sag-too-deep", {}, "cell_voltage", "cell.min_voltage"),
        ("cell-current", {"cell__max_current": "4 A"}, "cell_current", "cell.max_current"),
        ("cell-cold", {"thermal__max": "6 degC"}, "battery_temperature", "thermal.max"),
    ],
)
def test_a_limit_that_cannot_be_kept_is_named_and_not_called_proved(name, keys, limit, key):
    result = fly(name, **keys)
    assert [(each.limit, each.key) for each in result.violations] == [(limit, BATTERY + key)]
    assert result.summary()["margins"][limit]["margin"] < 0
    assert any("not a proof" in each for each in result.warnings)


@pytest.mark.parametrize("name", ["cell-sag", "cell-current", "cell-cold", "cell-go-around"])
def test_the_rules_keep_the_limits_and_do_no_better(name):
    best = fly(name).fuel_kg
    for strategy in ("cdcs", "peak-shaving", "ecms", "constant-mass", "open-loop", "least-load"):
        result = fly(name, strategy=strategy)
        assert result.status == "ok", strategy
        assert best * (1 - 1e-5) <= result.fuel_kg < 1.1 * best
        assert_keeps_limits(result)


def test_ecms_finds_its_setting_where_a_floor_is_the_bottom_of_the_pack():
    starter = ROOT / "missions" / "starter.yaml"
    assert hemsim.simulate(starter, "ecms").fuel_kg < 1.001 * hemsim.simulate(starter).fuel_kg


def test_the_papers_iteration_claims_no_proof_for_a_real_cell():
    result = fly("cell-table", strategy="admm-paper")
    assert result.summary()["solver"]["proof"] is None
    assert any("constant cell" in each for each in result.notes)


def test_a_demand_margin_keeps_a_disturbed_landing_above_its_voltage():
    disturbed = {"disturbance": {"demand_bias": "2 %"}, "simulation.step": "25 s"}
    assert fly("cell-sag", disturbed).violations[0].limit == "cell_voltage"
    result = fly("cell-sag", disturbed | {"solver.demand_margin": "3 %"})
    assert result.status == "ok"
    assert_keeps_limits(result)


def test_a_failure_caps_the_temperature_at_its_edge():
    """The flight alone would stay under this limit, but its go-around would not."""
    free = fly("cell-go-around")
    result = fly("cell-go-around", thermal__max=f"{free.summary()['max_temperature_C'] + 1} degC")
    assert result.status == "ok" and result.fuel_kg > free.fuel_kg
    (failure,) = result.summary()["failures"]
    assert failure["margins"]["battery_temperature"]["margin"] == pytest.approx(0, abs=0.01)


def test_stops_are_planned_through_a_sagging_cell():
    running = fly("cell-worn", cell__min_voltage="3.3 V")
    result = fly("cell-worn", STOPS, cell__min_voltage="3.3 V")
    assert not result.violations and result.summary()["turbine_starts"]
    assert result.fuel_kg < 0.97 * running.fuel_kg
    assert result.fuel_kg <= fly("cell-worn", STOPS, "cdcs", cell__min_voltage="3.3 V").fuel_kg
    assert_keeps_limits(result)


# From 130 on, each once failed to converge, for a reason of its own.
@pytest.mark.parametrize("seed", [*range(10, 22), 130, 155, 168, 587, 765, 980, 1190, 1262])
def test_no_small_change_of_a_random_plan_flies_on_less(seed):
    result = hemsim.simulate(random_cells(seed))
    assert result.status == "ok" or seed < 100
    if result.status != "ok" or not result.mission.powertrain.hybrid:
        return
    assert_keeps_limits(result)
    if result.mission.powertrain.stops:
        return
    dice, planned = np.random.default_rng(seed), result.trace.battery_power_MW * 1e6

    class Nearby(Steady):
        def battery_power(self, state):
            return max(self.power[state.step], state.least_power)

    fixed = result.mission
    for _ in range(3):
        changed = planned * (1 + 0.02 * dice.uniform(-1, 0.5, len(planned)))
        rival = hemsim.simulate(fixed, Nearby(changed))
        if rival.status == "ok":
            assert rival.objective_value >= result.objective_value * (1 - 1e-5)


# Wear, and warnings


def test_wear_counts_what_leaves_the_pack_and_nothing_that_returns():
    result = fly("wear-charging", strategy="least-load")
    summary, trace, loaded = result.summary(), result.trace, result.mission
    battery, rates = loaded.powertrain.battery, loaded.accounting
    steps = summary["steps"]
    joules = (trace.battery_power_MW[:-1] * 1e6 * np.diff(trace.time_s))[:steps]
    assert joules.min() < 0
    out, life, count = joules.clip(0).sum(), battery.life, loaded.powertrain.count
    assert summary["wear_cost"] == pytest.approx(count * out * life.price / life.cycles)
    assert summary["flights_per_pack"] == pytest.approx(life.cycles * battery.capacity / out)
    assert summary["max_c_rate"] == pytest.approx(
        trace.battery_power_MW[:steps].max() * 3.6e9 / battery.capacity
    )
    bought = count * joules.sum() * rates.electricity_price / rates.charging_efficiency
    fuel = result.fuel_kg * rates.fuel_price
    assert summary["cost"] == pytest.approx(fuel + bought + summary["wear_cost"])


def test_a_rate_over_20_c_is_a_warning_only_with_no_limit():
    small = {"mass": "40 kg", "cell": CONSTANT | {"resistance": "1 mohm"}, "thermal": None}

    def warns(**keys):
        result = fly("cell-hot", strategy="cdcs", **small, max_discharge_power=None, **keys)
        return any(" C at " in each for each in result.warnings)

    assert warns() and not warns(cell__max_current="300 A")
