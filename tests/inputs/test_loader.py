import contextlib
import dataclasses
import re

import jsonschema
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

import hemsim
from hemsim.inputs.json_schema import json_schema
from tests.support import CASES, MISSIONS, PAPER, case, fuel

TEXT = PAPER.read_text()


def refusal(path, overrides=None):
    with pytest.raises(hemsim.InputError) as caught:
        hemsim.load_mission(path, overrides)
    assert "\n" not in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("wing_area", "wing_aera", ":4: aircraft.wing_aera: unknown key; did you mean 'wing_area'"),
        ("42000 kg", "42000", ":2: aircraft.takeoff_mass: '42000' has no unit"),
        ("42000 kg", "42000 m", ":2: aircraft.takeoff_mass: '42000 m' has the wrong unit"),
        ("42000 kg", ".nan", ":2: aircraft.takeoff_mass: expected a mass"),
        ("42000 kg", "", ":2: aircraft.takeoff_mass: has no value"),
        ("4000 kg", "50 t", ":3: aircraft.fuel_mass: expected less than the take-off mass"),
        ("[0.2, 0.85]", "[0.85, 0.2]", ":21: powertrain.battery.soc_range: the range is reversed"),
        ("[0.2, 0.85]", "[20, 85]", ":21: powertrain.battery.soc_range: .*write '20 %'"),
        ("[0.2, 0.85]", "[0,2, 0,85]", ":21: powertrain.battery.soc_range: .*comma separates"),
        ("    voltage: 1500 V\n", "", ":18: powertrain.battery.voltage: missing"),
        ("  count: 4\n", "", ":8: powertrain.count: missing; expected a whole number"),
        ("count: 4", "count: 4\n  count: 2", ":11: count: repeated key"),
        ("count: 4", "count: 2.5", ":10: powertrain.count: expected a whole number"),
        ("count: 4", "count: 4\n  step: 1 s", ":11: powertrain.step: .*belongs under simulation"),
        ("parallel", "series", ":8: powertrain.generator: missing"),
        ("time: 1000 s", "time: 400 s", ":33: flight.waypoints.2.time: out of order"),
        ("time: 1000 s", "time: 1:30", ":33: flight.waypoints.2.time: .*hours or minutes"),
        ("1000 s, altitude: 12750 m", "1000 s, altitude: 12,750 m", ":33: .*comma separates"),
        (
            "500 s, tas: 190 m/s",
            "20 s, altitude: 9 km",
            ":32: flight.waypoints.1.altitude: .*steeper",
        ),
        ("3540 s", "2 h", ":29: flight.duration: expected at most 3600 s"),
        ("step: 60 s", "step: 0.01 s", ":37: simulation.step: .*the limit is 200000"),
        ("  gravity", "   gravity", ":26: not valid YAML"),
        ("[-3.9 deg, 10 deg]", "[-3.9 deg, 10 deg", ":7: not valid YAML"),
        ("  fuel_mass", "  polar: {cd0: 0.02, k: 0.04}\n  fuel_mass", ":6: aircraft.lift: clashes"),
        ("count: 4", "count: !!python/object:os.system 4", ":10: tags such as"),
    ],
)
def test_bad_input_names_file_line_and_key(here, old, new, message):
    assert old in TEXT
    (here / "m.yaml").write_text(TEXT.replace(old, new, 1))
    assert re.match("m.yaml" + message, refusal("m.yaml"))


def test_a_fault_is_located_in_the_file_that_has_it(here):
    (here / "parts").mkdir()
    (here / "parts" / "base.yaml").write_text("\nwing_area: 3 kg\n")
    (here / "parts" / "plane.yaml").write_text(
        "extends: base.yaml\nfuel_mass: 1 t\ntakeoff_mass: 42 t\n"
    )
    (here / "m.yaml").write_text(f"extends: {PAPER}\naircraft: parts/plane.yaml\n")
    assert refusal("m.yaml").startswith("parts/base.yaml:2: aircraft.wing_area:")
    (here / "parts" / "base.yaml").write_text("extends: ./plane.yaml\n")
    assert re.match("parts/base.yaml:1: aircraft.extends: .* extends itself", refusal("m.yaml"))
    (here / "parts" / "plane.yaml").unlink()
    assert refusal("m.yaml").startswith("m.yaml:2: aircraft: cannot read parts/plane.yaml")


def test_too_short_a_range_gives_both_distances():
    message = refusal(CASES / "caravan.yaml", {"flight.range": "100 NM"})
    assert re.search(r"flight.range: .*\(128\.\d NM\).*\(100.0 NM\)", message)


def test_one_efficiency_may_not_make_free_energy():
    changes = {"powertrain.motor.efficiency": 0.95}
    assert "loss_map: {linear: 1, quadratic: 0.01053 /MW}" in refusal(
        CASES / "paper-series.yaml", changes
    )


def test_overrides_replace_their_alternatives_and_reach_into_lists():
    mission = case(
        overrides=["powertrain.turbine.sfc=0.36 kg/kWh", "flight.waypoints[2].altitude=FL100"]
    )
    assert mission.powertrain.turbine.fuel_map.coefficients == pytest.approx((0, 1e-7, 0))
    assert mission.flight.altitude.values[1] == pytest.approx(3048)
    assert refusal(PAPER, ["flight.waypoints.9.tas=1 m/s"]).startswith(
        "overrides: flight.waypoints.9.tas"
    )
    assert refusal(PAPER, ["aircraft.fuel_mass=3"]).startswith(
        "overrides: aircraft.fuel_mass: '3' has no unit"
    )


def test_capacity_and_c_rates():
    changes = {
        "powertrain.battery.capacity": "500 kWh",
        "powertrain.battery.max_discharge_power": "3 C",
    }
    assert case(overrides=changes).powertrain.battery.peak_power == pytest.approx(1.5e6)


def test_missions_are_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        case().aircraft.takeoff_mass = 1


SAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-be"),
    "windows": lambda text: text.replace("m^2", "m²").replace("\n", "\r\n").encode("cp1252"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: text.replace("  ", "\t").replace(": ", ":\t").encode(),
    "pasted": lambda text: f"```yaml\n{text}```\n".replace("  ", "\xa0\xa0").encode(),
    "anchors": lambda text: (
        text.replace("[0 MW, 5 MW]", "&full [0 MW, 5.0 MW]", 1)
        .replace("[0 MW, 5 MW]", "*full")
        .replace("{time: 0 s,", "&start {time: 0 s,")
        .replace("{time: 3600 s, altitude: 0 m, tas: 131.9263 m/s}", "{<<: *start, time: 1 h}")
        .encode()
    ),
}


@pytest.mark.parametrize("way", SAVED)
def test_it_reads_the_same_however_it_was_saved(here, way):
    (here / "m.yaml").write_bytes(SAVED[way](TEXT))
    assert fuel("m.yaml") == fuel(PAPER)


@pytest.mark.parametrize("name", ["no", "1:30", "1e3", "2024-05-01", "Überflug"])
def test_a_name_stays_text(here, name):
    (here / "m.yaml").write_text(f"name: {name}\n{TEXT}", encoding="utf-8")
    assert hemsim.load_mission("m.yaml").name == name


def test_limits_on_size_nesting_and_aliases(here):
    laughs = "a0: &a0 [x, x]\n" + "".join(
        f"a{n}: &a{n} [*a{n - 1}, *a{n - 1}]\n" for n in range(1, 60)
    )
    for text, cause in (
        (laughs, "aliases included"),
        ("a: " + "[" * 100_000, "nested deeper"),
        ("a: &a [*a]", "needs a finished &a"),
        ("#" * (16 * 2**20 + 1), "larger than the limit"),
        ("PK\x03\x04", "spreadsheet"),
    ):
        (here / "m.yaml").write_text(text)
        assert cause in refusal("m.yaml")


@settings(max_examples=400)
@given(st.sampled_from(["paper-series", "caravan"]), st.data())
def test_no_edit_crashes_it(tmp_path_factory, name, data):
    pieces = re.findall(r"[\w.]+|\s+|.", (CASES / f"{name}.yaml").read_text())
    junk = [
        "",
        "0",
        "-1",
        "1e14",
        "1e-20",
        "null",
        "[]",
        "{}",
        "[1]",
        "*x",
        ": ",
        "\n",
        "\t",
        "é",
        "- ",
    ]
    for _ in range(data.draw(st.integers(1, 2))):
        pieces[data.draw(st.integers(0, len(pieces) - 1))] = data.draw(st.sampled_from(junk))
    path = tmp_path_factory.mktemp("edit") / "m.yaml"
    path.write_text("".join(pieces), encoding="utf-8")
    with contextlib.suppress(hemsim.InputError):
        assert hemsim.simulate(hemsim.load_mission(path)).fuel_kg >= 0


def test_the_json_schema_accepts_the_examples_and_refuses_mistakes():
    schema = json_schema()
    jsonschema.Draft202012Validator.check_schema(schema)
    validator = jsonschema.Draft202012Validator(schema)
    for path in (*MISSIONS.glob("*.yaml"), *CASES.glob("*.yaml")):
        validator.validate(yaml.safe_load(path.read_text(encoding="utf-8")))
    for old, new in (("wing_area", "wing_aera"), ("42000 kg", "42000"), ("parallel", "diagonal")):
        assert not validator.is_valid(yaml.safe_load(TEXT.replace(old, new)))


@pytest.mark.parametrize(
    ("section", "is_offered"),
    [("disturbance", False), ("solver", False), ("flight", True), ("reference.aircraft", True)],
)
def test_extends_is_offered_only_where_it_is_allowed(section, is_offered):
    for key in ("zzz", "extend"):
        with pytest.raises(hemsim.InputError, match="unknown key") as error:
            hemsim.load_mission(PAPER, {f"{section}.{key}": 1})
        assert ("extends" in str(error.value)) == is_offered
