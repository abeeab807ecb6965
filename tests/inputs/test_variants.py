"""The sections `actual` and `worst_case`: their faults, and each way of giving them."""

import shutil

import jsonschema
import pytest
import yaml

import hemsim
from hemsim.inputs.json_schema import json_schema
from tests.simulation.test_actual import REFERENCE
from tests.simulation.test_service_cases import SERVICE
from tests.simulation.test_stepping import without_times

MODEL = yaml.safe_load((SERVICE / "holding.yaml").read_text())
HOLDING = MODEL.pop("actual")


@pytest.fixture
def write(here):
    """Write a mission that extends the model with this text, which starts on its second line."""
    (here / "model.yaml").write_text(yaml.safe_dump(MODEL))

    def written(text, name="mission.yaml", extends="model.yaml"):
        (here / name).write_text(f"extends: {extends}\n{text}\n")
        return name

    return written


def problems_of(path, overrides=None):
    with pytest.raises(hemsim.InputError) as caught:
        hemsim.load_mission(path, overrides)
    return caught.value.problems


def polar_of(mission):
    return mission.aircraft.wing.polar[0]


FAULTS = [
    ("actual", "powertrain.topology", "series", "still the same aircraft"),
    ("actual", "powertrain.count", "1", "lost parts are failures"),
    ("actual", "aircraft.fuel_mass", "500 kg", "loaded from the model"),
    ("actual", "failures", "[]", "cannot be set in actual"),
    ("actual", "simulation", "{step: 10 s}", "cannot be set in actual"),
    ("actual", "worst_case", "{}", "cannot be set in actual"),
    ("actual", "aircarft", "{}", "did you mean"),
    ("actual", "aircraft.polar.cd00", "0.03", "did you mean 'cd0'"),
    ("actual", "aircraft.payload", "12 kW", "mass"),
    ("actual", "powertrain.turbine.health.power", "-5 %", "expected"),
    ("actual", "disturbance.soc_error", "200 %", "expected"),
    ("actual", "flight.range", "1 km", "km"),
    ("actual", "battery", "{}", "belongs under actual.powertrain"),
    ("actual", "powertrain.battery.capacity", "80 %", "give health.capacity"),
    ("worst_case", "polar", "{}", "belongs under worst_case.aircraft"),
    ("worst_case", "aircraft.cd0", "0.03", "belongs under worst_case.aircraft.polar"),
    ("worst_case", "demand_bias", "3 %", "belongs under worst_case.disturbance"),
    ("actual", "aircraft.polar.cd0", "+10 %", "not a change to it"),
    ("actual", "powertrain.turbine.health.fuel_flow", "+5 %", "not a change to it"),
    ("worst_case", "aircraft.polar.cd0", "110 %", "not a change to it"),
    ("worst_case", "powertrain.topology", "series", "still the same aircraft"),
    ("worst_case", "aircraft.fuel_mass", "auto", "loaded from the model"),
    ("worst_case", "flight", "{range: 300 km}", "cannot change the flight"),
    ("worst_case", "atmosphere", "{headwind: 5 kt}", "cannot change the atmosphere"),
    ("worst_case", "reserves", "{fuel: 5 kg}", "cannot change the reserves"),
    ("worst_case", "disturbance.demand_noise", "2 %", "no noise of its own"),
    ("worst_case", "disturbance.seed", "2", "no noise of its own"),
    ("worst_case", "disturbance.demand_bias", "lots", "expected"),
    ("worst_case", "disturbance.demand_bias", "150 %", "expected"),
    ("worst_case", "powertrain.battery.health.capacity", "0 %", "expected"),
]


@pytest.mark.parametrize(("section", "key", "value", "cause"), FAULTS)
def test_a_fault_gets_its_file_line_key_and_cause(write, section, key, value, cause):
    parts = [section, *key.split(".")]
    nested = "\n".join(f"{'  ' * depth}{part}:" for depth, part in enumerate(parts))
    (problem,) = problems_of(write(f"{nested} {value}"))
    assert problem.startswith(f"mission.yaml:{1 + len(parts)}: {section}.{key}")
    assert cause in problem


@pytest.mark.parametrize("section", ["actual", "worst_case"])
@pytest.mark.parametrize("value", ["3", "[1, 2]", "other.yaml"])
def test_a_variant_must_be_a_mapping(write, section, value):
    (problem,) = problems_of(write(f"{section}: {value}"))
    assert problem.startswith(f"mission.yaml:2: {section}: expected")


@pytest.mark.parametrize("section", ["actual", "worst_case"])
def test_a_heading_with_nothing_under_it_is_no_variant(write, section):
    assert getattr(hemsim.load_mission(write(f"{section}:")), section) is None
    assert getattr(hemsim.load_mission(write(f"{section}: {{}}")), section) is not None


def test_a_fault_of_the_model_is_told_once_and_not_for_each_variant(write):
    variants = "actual: {aircraft: {payload: 1 t}}\nworst_case: {aircraft: {payload: 2 t}}"
    (problem,) = problems_of(write(f"aircraft: {{wing_area: 3 kg}}\n{variants}"))
    assert problem.startswith("mission.yaml:2: aircraft.wing_area")


def test_the_faults_of_both_variants_are_told_together(write):
    text = "actual: {aircraft: {payload: 1 s}}\nworst_case: {aircraft: {payload: 2 s}}"
    assert [each.split(": ")[:2] for each in problems_of(write(text))] == [
        ["mission.yaml:2", "actual.aircraft.payload"],
        ["mission.yaml:3", "worst_case.aircraft.payload"],
    ]


def test_a_worst_case_that_is_easier_gets_a_warning(write):
    def cautions(value):
        text = f"worst_case: {{aircraft: {{polar: {{cd0: {value}}}}}}}"
        return hemsim.load_mission(write(text)).cautions

    (caution,) = cautions(0.02)
    assert caution.startswith("worst_case.aircraft.polar.cd0: this is easier")
    assert cautions(0.03) == ()


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("powertrain.battery.health.resistance", "90 %"),
        ("powertrain.turbine.health.fuel_flow", "95 %"),
    ],
)
def test_so_does_one_that_is_easier_than_a_default(write, key, value):
    cautions = hemsim.load_mission(write(""), {f"worst_case.{key}": value}).cautions
    assert any(each.startswith(f"worst_case.{key}: this is easier") for each in cautions)


# Files, extends and overrides


@pytest.mark.parametrize("section", ["actual", "worst_case"])
def test_a_section_may_be_a_file(write, here, section):
    dirty = MODEL["aircraft"] | {"polar": {"cd0": 0.033, "k": 0.042}}
    path = write(f"{section}:\n  aircraft: dirty.yaml")
    (here / "dirty.yaml").write_text(yaml.safe_dump(dirty))
    mission = hemsim.load_mission(path)
    assert (polar_of(mission), polar_of(getattr(mission, section))) == (0.028, 0.033)

    (here / "dirty.yaml").write_text(yaml.safe_dump(dirty | {"fuel_mass": "1 kg"}))
    (problem,) = problems_of(path)
    assert f"{section}.aircraft: expected the mission's own fuel_mass" in problem

    (here / "dirty.yaml").write_text("empty_mass: 4300 kg\nwing_area: 3 kg\n")
    assert f"dirty.yaml:2: {section}.aircraft.wing_area" in "\n".join(problems_of(path))


def test_extends_merges_a_variant_and_null_removes_it(write):
    base = write("worst_case: {aircraft: {polar: {cd0: 0.032}}}", "base.yaml")
    more = "aircraft: {payload: 1500 kg}\nworst_case: {disturbance: {soc_error: 2 %}}"
    worst = hemsim.load_mission(write(more, extends=base)).worst_case
    assert (polar_of(worst), worst.disturbance.soc_error) == (0.032, 0.02)
    assert dict(worst.aircraft.masses)["payload"] == 1500
    assert hemsim.load_mission(write("worst_case: null", extends=base)).worst_case is None


def test_set_reaches_a_variant_and_names_its_faults(write, run):
    path = write("")
    hard = run("check", path, "--set", "worst_case.powertrain.battery.health.capacity=20 %")
    assert "worst case" in hard.output
    bad = run("simulate", path, "--set", "actual.powertrain.count=3")
    assert bad.exit_code == 2
    assert "--set: actual.powertrain.count: cannot be set" in bad.output


def test_a_sweep_varies_both_variants(write):
    path = write("")
    vary = {"actual.aircraft.polar.cd0": [0.028, 0.032]}
    vary["worst_case.aircraft.polar.cd0"] = [0.028, 0.032]
    rows = hemsim.sweep(path, vary, "admm", jobs=1)
    assert [row.status for row in rows] == ["ok", "ok", "infeasible", "ok"]
    both = hemsim.simulate(path, overrides=dict.fromkeys(vary, 0.032))
    assert rows[-1].fuel_kg == pytest.approx(both.fuel_kg, rel=1e-9)


# The schema, and a saved mission

SAVED = {
    "a hold": {"actual": HOLDING, "worst_case.disturbance.demand_bias": "3 %"},
    "parts": {
        "actual.powertrain.turbine.health.power": "97 %",
        "actual.disturbance": {"demand_noise": "1 %", "seed": 4, "soc_error": "1 %"},
        "worst_case.powertrain.battery.health.capacity": "90 %",
    },
    "a removed key": {"actual.reserves.segments": None, "actual.aircraft.polar.cd0": 0.029},
    "a table of its own": {
        "actual.powertrain.battery.cell": {"table": "cell.csv", "voltage": None, "resistance": None}
    },
    "a reference": {
        **REFERENCE,
        "worst_case.disturbance.demand_bias": "3 %",
        "reference.worst_case.aircraft.polar.cd0": 0.03,
        "actual.atmosphere.headwind": "10 kt",
    },
}


@pytest.mark.parametrize("name", SAVED)
def test_a_saved_mission_fits_the_schema_and_gives_the_same_result(write, here, name):
    shutil.copy(SERVICE / "cell.csv", here)
    strategy = "reference" if name == "a reference" else "cdcs"
    result = hemsim.simulate(write(""), strategy, overrides=SAVED[name])
    saved = result.save("out", plots=False) / "mission.yaml"
    (here / "cell.csv").unlink()
    jsonschema.validate(yaml.safe_load(saved.read_text()), json_schema())
    again = hemsim.simulate(saved, strategy)
    assert without_times(again.summary()) == without_times(result.summary())


@pytest.mark.parametrize(
    "variant",
    [
        {"actual": {"failures": []}},
        {"worst_case": {"flight": {"range": "1 km"}}},
        {"worst_case": {"disturbance": {"seed": 1}}},
    ],
)
def test_the_schema_refuses_what_a_variant_may_not_hold(variant):
    validator = jsonschema.Draft202012Validator(json_schema())
    assert validator.is_valid(MODEL)
    assert not validator.is_valid(MODEL | variant)
