"""A change of one key warns of the others that should have moved with it."""

import pytest

import hemsim
from tests.support import MISSIONS, ROOT

STARTER = MISSIONS / "starter.yaml"
COMMUTER = ROOT / "tests" / "data" / "faults" / "answers" / "commuter.yaml"
SERIES = ROOT / "tests" / "data" / "faults" / "files" / "profile.yaml"
FUEL_LAW = "powertrain.turbine.fuel_law"
MOTOR, TURBINE = "powertrain.motor.rating", "powertrain.turbine.rating"
CURVED = {"linear": 1.02, "quadratic": "0.1 /MW"}


def warnings_of(mission, changes):
    return " ".join(hemsim.load_mission(mission, changes).cautions)


@pytest.fixture(params=["written", "saved"])
def commuter(request, tmp_path):
    if request.param == "written":
        return COMMUTER
    hemsim.simulate(COMMUTER, "cdcs").save(tmp_path)
    return tmp_path / "mission.yaml"


@pytest.mark.parametrize(
    ("key", "value"),
    [
        (FUEL_LAW, "corrected"),
        ("powertrain.turbine.sfc", "0.3 kg/kWh"),
        ("powertrain.turbine.critical_altitude", "8000 ft"),
        ("powertrain.fan.recovery_efficiency", "0.1"),
        ("aircraft.polar.cd0", "0.025"),
    ],
)
def test_a_value_that_the_reference_shares_is_warned_of(commuter, key, value):
    assert f"set reference.{key} too" in warnings_of(commuter, {key: value})
    assert not warnings_of(commuter, {key: value, f"reference.{key}": value})


@pytest.mark.parametrize(
    "changes",
    [
        {FUEL_LAW: "fixed"},
        {"powertrain.turbine.sfc": "330 g/kWh"},
        {TURBINE: "600 kW"},
        {"powertrain.battery.initial_soc": "0.9"},
    ],
)
def test_a_value_that_is_unchanged_or_is_the_hybrids_own_is_not(commuter, changes):
    assert not warnings_of(commuter, changes)


def test_compare_warns_of_a_default_that_the_reference_keeps(run):
    done = run("compare", STARTER, "--set", f"{FUEL_LAW}=corrected", "--strategies", "cdcs")
    assert "the reference shared this value and keeps the old one" in " ".join(done.output.split())


def series_with(here, **parts):
    lines = [f"  {name}: {keys}" for name, keys in parts.items()]
    (here / "m.yaml").write_text("\n".join([f"extends: {SERIES}", "powertrain:", *lines]))
    return here / "m.yaml"


@pytest.mark.parametrize(
    ("part", "key", "terms", "rating"),
    [
        ("motor", "loss_map", CURVED, MOTOR),
        ("motor", "loss_map", {"table": "losses.csv"}, MOTOR),
        ("generator", "loss_map", CURVED, TURBINE),
        ("turbine", "fuel_map", {"constant": "9 kg/h", "linear": "0.3 kg/kWh"}, TURBINE),
    ],
)
def test_a_map_does_not_follow_its_rating(here, part, key, terms, rating):
    (here / "losses.csv").write_text("power [kW],loss [kW]\n0,1\n150,5\n300,12\n")
    mission = series_with(here, **{part: {key: terms}})
    assert f"the {part}'s {key} does not follow it" in warnings_of(mission, {rating: "250 kW"})
    assert not warnings_of(mission, {rating: "250 kW", f"powertrain.{part}.{key}": terms})


def test_a_straight_map_through_zero_suits_every_rating(here):
    mission = series_with(here, motor={"loss_map": {"linear": 1.05, "constant": "0 kW"}})
    assert not warnings_of(mission, {MOTOR: "250 kW"})


@pytest.mark.parametrize(
    ("command", "options"),
    [("size", ["230 kW:300 kW"]), ("sweep", ["200 kW,300 kW", "--jobs", "1"])],
)
def test_size_and_sweep_say_that_a_loss_map_was_left_behind(here, run, command, options):
    mission = series_with(here, motor={"loss_map": CURVED})
    done = run(command, mission, "--no-plots", "--vary", f"{MOTOR}={options[0]}", *options[1:])
    assert "the motor's loss_map does not follow it" in " ".join(done.output.split())
