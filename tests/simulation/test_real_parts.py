"""Flights with the corrected law, flat rating, decks, propellers and torque maps."""

from pathlib import Path

import numpy as np
import pytest

import hemsim
from hemsim.inputs.sections import fan, turbine
from hemsim.stages import building
from tests import parts
from tests.parts import FOOT, HP
from tests.support import MISSIONS, OPERATIONS, ROOT, operation, read_csv
from verification import engines
from verification.references import tables

SHEETS = ROOT / "tests" / "data" / "sheets"
TURBINE, FAN = "powertrain.turbine", "powertrain.fan"
TABLES = {
    "reserves": None,
    TURBINE: {"deck": {"table": "deck.csv", "corrected": "both"}},
    FAN: {"map": "propeller.csv", "diameter": "2.7 m", "speed": "1500 rpm"},
}
MOTOR_MAP = {"powertrain.motor.loss_map.table": "motor.csv"}


@pytest.fixture(autouse=True)
def files(here):
    rows = np.array([*parts.deck_rows(throttles=np.linspace(0.05, 1, 8))])
    rows[:, 5] *= 1 + 0.004 * np.sin(9 * rows[:, 2])  # so that no quadratic is exact
    Path("deck.csv").write_text(parts.csv(parts.DECK_HEADER, rows))
    Path("propeller.csv").write_text(parts.csv(parts.PROPELLER_HEADER, parts.propeller_rows()))
    Path("motor.csv").write_text(parts.csv(parts.MOTOR_HEADER, parts.motor_rows()))
    return rows


def flown(changes=None, strategy=None):
    return hemsim.simulate(operation("real-parts", changes), strategy)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"flight.segments.4.descent.rate": "7.2 m/s", "simulation.step": "40 s"},  # thrust ends
        {"atmosphere": {"isa_offset": "15 K"}, f"{TURBINE}.rating": "520 kW"},
        {
            "powertrain.topology": "series",
            "powertrain.generator.efficiency": 0.96,
            "powertrain.motor.rating": "850 kW",
            "flight.segments.3.cruise.distance": "600 km",
        },
    ],
)
def test_a_deck_and_a_map_are_certified_and_agree_with_ipopt(changes):
    result = flown(TABLES | changes)
    answer = tables.solve(result.mission)
    assert (result.status, answer.status) == ("ok", "optimal")
    assert result.summary()["solver"]["max_gap_kg"] <= 1e-6 * result.fuel_kg
    assert result.fuel_kg == pytest.approx(answer.fuel, rel=1e-4)


def test_flown_fuel_flow_follows_a_decks_rows(files):
    errors = engines.deck_errors(Path("deck.csv"), files[:, [0, 1, 3, 5]])
    assert 0.001 < np.sqrt(np.mean(errors**2)) < 0.004


def test_one_point_predicts_the_pc12_handbook():
    """Pilatus's maximum cruise figures at 8000 lb, for the five-bladed aircraft from no. 1576."""
    rows = [
        engines.Cruise(*row)
        for row in (
            (10000, -30, 36.9, 533, 245),
            (10000, 0, 36.9, 549, 253),
            (10000, 20, 36.7, 560, 260),
            (16000, -30, 36.9, 508, 262),
            (16000, 0, 36.9, 522, 272),
            (16000, 20, 33.2, 493, 267),
            (22000, -20, 35.6, 476, 278),
            (22000, 0, 34.2, 467, 282),
            (22000, 30, 24.3, 372, 253),
            (30000, -10, 27.3, 368, 276),
            (30000, 0, 26.0, 354, 273),
            (30000, 30, 18.7, 281, 241),
        )
    ]
    plain, real = (engines.pc12_errors(rows, model)[2] for model in engines.MODELS)
    assert np.sqrt(np.mean(real**2)) < 0.04 < np.sqrt(np.mean(plain**2))


@pytest.mark.parametrize("bias", [0, 0.03])
def test_the_trace_follows_the_laws_in_closed_form(bias):
    trace = flown({"disturbance.demand_bias": bias, "atmosphere.isa_offset": "20 K"}).trace
    at = np.flatnonzero(
        np.isin(trace.segment[:-1], ["climb", "cruise"]) & (trace.reserve[:-1] == 0)
    )
    delta, theta = parts.air((trace.altitude_m[at] + trace.altitude_m[at + 1]) / 2, 20)
    critical = np.divide(*parts.air(1200))
    most = 0.56 * np.minimum(1, (delta / theta / critical) ** 0.7)
    assert trace.turbine_available_MW[at] == pytest.approx(most)
    sfc = 0.31 * (0.22 * 0.56 * delta * np.sqrt(theta) / trace.turbine_power_MW[at] + 0.78)
    assert trace.turbine_sfc_kg_kWh[at] == pytest.approx(sfc)
    thrust = 1e6 * trace.drive_power_MW[at] / (1 + bias) / 92
    loading = thrust / (0.5 * 1.225 * delta / theta * 92**2 * np.pi * 2.7**2 / 4)
    assert trace.fan_efficiency[at] == pytest.approx(0.87 * 2 / (1 + np.sqrt(1 + loading)))
    shaft = trace.drive_power_MW[at] / trace.fan_efficiency[at] + 0.012
    assert trace.shaft_demand_MW[at] == pytest.approx(shaft)
    assert np.isnan(trace.fan_efficiency[0]) and len(at) > 20


def test_a_flat_rating_holds_up_to_its_altitude():
    trace = flown({"simulation.step": "10 s"}).trace
    middle, most = (trace.altitude_m[1:] + trace.altitude_m[:-1]) / 2, trace.turbine_available_MW
    assert (most[:-1] < 0.56 - 1e-12).tolist() == (middle > 1200).tolist()


def test_a_windmilling_disc_recovers_as_a_plain_fan_does():
    changes = {f"{FAN}.recovery_efficiency": 0.3, "flight.segments.4.descent.rate": "12 m/s"}
    trace = flown(changes).trace
    braking = trace.drive_power_MW < 0
    shaft = 0.3 * trace.drive_power_MW[braking] + 0.012
    assert braking.any() and trace.shaft_demand_MW[braking] == pytest.approx(shaft)


def test_an_automatic_load_with_a_disc_builds_its_stages_once(monkeypatch):
    built, build = [], building.build_stages
    monkeypatch.setattr(building, "build_stages", lambda *given: built.append(1) or build(*given))
    assert hemsim.simulate(hemsim.load_mission(MISSIONS / "king-air-series.yaml")).status == "ok"
    assert len(built) == 1


def test_a_torque_map_is_read_at_the_geared_speed():
    changes = MOTOR_MAP | {f"{FAN}.speed": "1600 rpm", "powertrain.motor.gear_ratio": 2.5}
    result = flown(changes | {"reserves": None})
    trace, speed = result.trace, 4000 * np.pi / 30
    loss = parts.motor_loss(4000, 1e6 * trace.motor_power_MW[:-1] / speed)
    assert 1e6 * (trace.bus_power_MW - trace.motor_power_MW)[:-1] == pytest.approx(loss, rel=1e-5)
    assert result.warnings == () and trace.shaft_speed_rpm[0] == pytest.approx(1600)


def test_the_table_that_a_fuel_map_refuses_flies_as_a_deck():
    table = SHEETS / "table-two-altitudes.csv"
    mission = hemsim.load_mission(SHEETS / "mission.yaml", {f"{TURBINE}.deck.table": table})
    trace, scale = hemsim.simulate(mission, "conventional").trace, 550 * HP / 600e3
    height = (trace.altitude_m[1:] + trace.altitude_m[:-1]) / 2 / (20000 * FOOT)
    flow = scale * (60 - 30 * height) + 280 * trace.turbine_power_MW[:-1]
    assert 3600 * trace.fuel_flow_kg_s[:-1] == pytest.approx(flow)
    assert any(f"fuel flow by {scale:.4g}" in note for note in mission.notes)


def test_a_tables_fuel_weighs_what_the_accounting_says():
    table = {f"{TURBINE}.fuel_map.table": SHEETS / "table-litres.csv"}
    light, usual = (
        hemsim.load_mission(SHEETS / "mission.yaml", table | more).powertrain.turbine.fuel_map
        for more in ({"accounting.fuel_density": "0.72 kg/l"}, {})
    )
    assert light(3e5) == pytest.approx(0.9 * usual(3e5))


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"atmosphere": {"isa_offset": "10 K"}}, "ISA offset is 10 K, and the table covers only 0"),
        ({"flight.segments.2.climb.to": "8000 m"}, "the altitude is 8000 m"),
        ({"flight.segments.3.cruise.tas": "210 m/s"}, "the Mach number is 0.639"),
        ({f"{TURBINE}.idle": 0, "flight.segments.0.taxi.power": "8 kW"}, "at 0 s the power is"),
        ({f"{FAN}.speed": "900 rpm"}, "the advance ratio is 2.272"),
        ({f"{FAN}.speed": "2600 rpm"}, "the blades' Mach number is 0.8"),
        ({f"{FAN}.diameter": "1.9 m"}, "the power coefficient is"),
        (MOTOR_MAP | {"powertrain.motor.gear_ratio": 5}, "the shaft speed is 7500 rpm"),
    ],
)
def test_use_outside_the_data_is_a_warning(changes, said):
    assert any(said in warning for warning in flown(TABLES | changes).warnings)


def test_a_demand_that_no_quadratic_follows_is_a_warning():
    rows = [(j, cp / 500, 0.8 - 0.012 * (cp % 2)) for j in (1, 2) for cp in range(1, 100)]
    Path("propeller.csv").write_text(parts.csv("J,CP,efficiency", rows))
    long = {"flight.segments.3.cruise.distance": "900 km", "aircraft.fuel_mass": "2000 kg"}
    assert any("a quadratic in mass misses" in each for each in flown(TABLES | long).warnings)


@pytest.mark.parametrize("name", ["king-air-deck", "king-air-series", "atr72-parallel"])
def test_the_examples_stay_within_their_data(name):
    result = hemsim.simulate(hemsim.load_mission(MISSIONS / f"{name}.yaml"))
    assert (result.status, result.warnings) == ("ok", ())


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        (FAN, {"diameter": "2 m"}, "expected profile_efficiency or map"),
        (FAN, {"profile_efficiency": 0.8}, "fan.diameter: missing"),
        (FAN, {"efficiency": 0.8, "diameter": "2 m"}, "efficiency: clashes with diameter"),
        (FAN, {"map": "propeller.csv", "diameter": "2 m"}, "fan.speed: missing"),
        (TURBINE, {"deck": {"table": "deck.csv"}}, "deck.csv:4: only the power is labelled"),
        (TURBINE, TABLES[TURBINE] | {"lapse_exponent": 1}, "lapse_exponent: applies only with"),
        (TURBINE, TABLES[TURBINE] | {"sfc": "0.3 kg/kWh"}, "clashes with deck"),
        (*MOTOR_MAP, "motor.csv", "fan.speed: missing.*gear_ratio"),
    ],
)
def test_keys_that_do_not_go_together_are_refused(key, value, message):
    with pytest.raises(hemsim.InputError, match=message):
        operation("real-parts", {key: value})


def test_a_sweep_fits_each_table_once(monkeypatch):
    read = []
    for module, name in ((turbine, "read_deck"), (fan, "read_propeller_map")):
        reader = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given, r=reader: read.append(r) or r(*given))
    vary = {
        f"{TURBINE}.rating": "600 kW,700 kW",
        "flight.segments.3.cruise.distance": "90 km:99 km:70",
    }
    rows = hemsim.sweep(OPERATIONS / "real-parts.yaml", vary, overrides=TABLES, jobs=1)
    assert len(read) == 2 and {row.status for row in rows} == {"ok"}


def test_check_prints_and_draws_each_fit_and_a_run_keeps_its_tables(run, here):
    mission = MISSIONS / "king-air-deck.yaml"
    motor = ("--set", "powertrain.motor.loss_map.table=motor.csv")
    done = run("check", mission, *motor, "--out", "fits", "--plot-format", "svg")
    assert done.stdout.count("RMS error") == 2 and "the fit against mass is within" in done.stdout
    drawn = sorted(path.stem for path in (here / "fits").iterdir())
    assert drawn == ["fit-fan-map", "fit-motor-loss-map", "fit-turbine-deck"]
    run("simulate", mission, "--no-plots", "--out", "first")
    run("simulate", "first/mission.yaml", "--no-plots", "--out", "again")
    assert read_csv("again/trace.csv") == read_csv("first/trace.csv")
