"""The seed in a flight's summary."""

import pytest

import hemsim
from hemsim.inputs.examples import example_mission


@pytest.mark.parametrize(
    ("disturbance", "seed"),
    [
        ({"demand_noise": "1 %", "seed": 7}, 7),
        ({"demand_noise": "1 %"}, 0),
        ({"demand_bias": "1 %", "seed": 7}, None),
    ],
)
def test_the_summary_has_a_seed_only_where_there_is_noise(disturbance, seed):
    changes = {"disturbance": disturbance}
    result = hemsim.simulate(example_mission("paper-parallel"), overrides=changes)
    assert result.summary()["seed"] == seed
