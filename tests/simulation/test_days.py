"""Days of legs, against answers from IPOPT and as properties of random days."""

import pytest

import hemsim
from tests.support import ROOT, read_csv
from verification.references import day as reference
from verification.stress import days
from verification.stress.day_properties import DayCase, balances

SERVICE = ROOT / "tests" / "data" / "service"
KNOWN = {row["case"]: row for row in read_csv(SERVICE / "days.csv")}


def load(name, overrides=None):
    return hemsim.load_mission(SERVICE / f"{name}.yaml", overrides)


@pytest.mark.parametrize("name", KNOWN)
def test_a_day_agrees_with_the_known_answer(name):
    known, result = KNOWN[name], hemsim.simulate(load(name))
    assert result.status == known["status"]
    if known["status"] == "ok":
        assert result.objective_value == pytest.approx(float(known["objective"]), rel=1e-4)


@pytest.mark.parametrize("name", ["day-tankering", "day-hot-pack", "day-cost"])
def test_the_reference_finds_the_known_optimum(name):
    answer = reference.solve(load(name))
    assert answer.status == "optimal"
    assert answer.objective == pytest.approx(float(KNOWN[name]["objective"]), rel=1e-6)


def test_the_reference_finds_no_day_with_too_slow_a_charger():
    assert reference.solve(load("day-slow-charger")).status == "infeasible"


@pytest.mark.parametrize("strategy", ["admm", "cdcs", "reference"])
def test_fuel_and_energy_balance_where_fuel_is_tankered(strategy):
    conventional = {"reference": str(SERVICE / "day-conventional.yaml")}
    day = hemsim.simulate(load("day-tankering", conventional), strategy)
    assert day.status == "ok"
    assert [check.fault for check in balances(day) if not check.holds] == []


def test_a_fixed_load_must_cover_the_worst_case_of_every_leg_that_flies_on_it():
    thirsty = {"worst_case.powertrain.turbine.health.fuel_flow": "110 %"}
    needed = hemsim.simulate(load("day-tankering", thirsty)).legs[0].mission.aircraft.fuel_mass

    def worst_case_with(fuel):
        day = hemsim.simulate(load("day-tankering", thirsty | {"aircraft.fuel_mass": f"{fuel} kg"}))
        assert not day.own_violations
        return day.summary()["worst_case"]["status"]

    assert (worst_case_with(1.02 * needed), worst_case_with(0.98 * needed)) == ("ok", "infeasible")


def test_the_worst_case_leaves_a_later_leg_its_contingency():
    changes = {"reserves.contingency": "10 %"}
    for variant in ("worst_case", "actual"):
        changes[f"{variant}.powertrain.turbine.health.fuel_flow"] = "102 %"
    assert not hemsim.simulate(load("day-tankering", changes), "cdcs").violations


def test_a_rule_keeps_an_emptier_pack_cool_enough_for_its_worst_case(tmp_path):
    case = DayCase(15, tmp_path)
    _, worst_as_actual = next(case.doubted.aircraft())
    assert not case.fly("cdcs", case.doubted.worst_case() | worst_as_actual).violations


def starter_day(overrides=None):
    return hemsim.load_mission(ROOT / "missions" / "day.yaml", overrides)


def test_hindsight_is_admm_on_a_day_with_nothing_to_foresee():
    admm, hindsight = (hemsim.simulate(starter_day(), name) for name in ("admm", "hindsight"))
    assert (hindsight.strategy, hindsight.status) == ("hindsight", "ok")
    assert hindsight.objective_value == admm.objective_value


def test_hindsight_makes_the_fuel_of_each_leg_last():
    mission = starter_day({"disturbance.demand_bias": "-1 %"})
    admm, hindsight = (hemsim.simulate(mission, name) for name in ("admm", "hindsight"))
    assert hindsight.status == "ok"
    assert hindsight.objective_value < admm.objective_value
    # The plan that ignores the tanks does better, so this one cannot be proved the best.
    assert hindsight.summary()["solver"]["proof"] is None
    assert any("fuel would last" in note for note in hindsight.notes)


def test_a_day_ends_at_the_speed_of_its_block_and_not_of_its_reserves():
    trace = hemsim.simulate(starter_day(), "cdcs").trace
    assert (trace.segment[-1], trace.tas_m_s[-1]) == ("taxi in", trace.tas_m_s[-2])


def test_the_least_charge_of_a_day_is_that_of_the_actual_aircraft():
    worn = {"actual.powertrain.battery.health.capacity": "60 %"}
    one_leg = {"day.legs": [{"from": "hub", "to": "hub"}], "day.airports.hub.elevation": "0 m"}
    alone = hemsim.simulate(starter_day(worn | {"day": None})).least_initial_soc
    assert alone > hemsim.simulate(starter_day({"day": None})).least_initial_soc + 0.005
    day = hemsim.simulate(starter_day(worn | one_leg))
    assert day.least_initial_soc == pytest.approx(alone, abs=1e-3)


def test_a_day_that_no_stronger_charger_mends_names_the_stops_with_none():
    changes = {"day.airports.hub.charger": "0 kW", "powertrain.turbine.rating": "250 kW"}
    day = hemsim.simulate(starter_day(changes | {"powertrain.motor.rating": "600 kW"}), "cdcs")
    assert any("but there is no charger at" in each.message for each in day.violations)


# Most of these seeds once showed a fault in their property.
SEEDS = {
    "ipopt": (3,),
    "plant": (21,),
    "balance": (2,),
    "one-leg": (21,),
    "stronger": (2,),
    "admm": (2,),
    "rules": (2, 6, 15, 21),
    "factor": (2,),
    "least-charge": (5, 20),
    "hindsight": (6,),
    "worst-case": (120,),
}


@pytest.mark.parametrize(("name", "seed"), [(name, seed) for name in SEEDS for seed in SEEDS[name]])
def test_a_property_holds_on_a_random_day(name, seed):
    verdict = days.judge(seed, [name], thinned=False)
    assert (verdict.applied, verdict.faults) == ([name], [])
