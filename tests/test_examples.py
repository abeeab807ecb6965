"""The shipped examples fly, and the starter is as honest as it says."""

import pytest

import hemsim
from tests.support import MISSIONS


@pytest.mark.parametrize("name", ["starter", "worst-day", "hybrid-vtol", "electric-trainer"])
def test_an_example_flies_without_a_warning(name):
    result = hemsim.simulate(MISSIONS / f"{name}.yaml")
    assert (result.status, result.warnings) == ("ok", ())


def test_init_writes_a_starter_that_gives_every_limit_of_the_aircraft(run):
    run("init")
    unchecked = ["worst_case", "field_length", "day"]
    for name in ("mission.yaml", "worst-day.yaml"):
        assert hemsim.simulate(name).summary()["not_checked"] == unchecked


def test_the_starters_reference_takes_off_at_its_maximum_mass():
    full = {
        "aircraft.payload": "3000 kg",
        "aircraft.fuel_mass": "1095 kg",
        "flight.range": "400 NM",
    }
    full |= {f"reference.{key}": full[key] for key in ("aircraft.payload", "aircraft.fuel_mass")}
    result = hemsim.simulate(hemsim.load_mission(MISSIONS / "starter.yaml", full), "reference")
    assert result.status == "ok"
    assert result.summary()["takeoff_mass_kg"] == pytest.approx(8618, abs=1)
