"""A price on the block's duration, which adds to the cost and changes nothing else."""

import pytest

import hemsim
from tests.support import OPERATIONS, PLAIN, operation

TIME = "accounting.time_price"
PRICES = {"accounting.fuel_price": "0.9 EUR/kg", "accounting.electricity_price": "0.19 /kWh"}
LEAST_COST = PRICES | {"accounting.objective": "cost"}


@pytest.mark.parametrize("price", ["540 EUR/h", "€540 per hour", "9 /min"])
@pytest.mark.parametrize("prices", [PRICES, LEAST_COST])
def test_each_hour_of_the_block_adds_its_price_and_the_split_stays(prices, price):
    free = hemsim.simulate(operation(overrides=prices))
    priced = hemsim.simulate(operation(overrides=prices | {TIME: price}))
    before, after = free.summary(), priced.summary()
    assert after["cost"] - before["cost"] == pytest.approx(540 * before["block_time_s"] / 3600)
    assert after["total_energy_MJ"] == before["total_energy_MJ"]
    assert priced.fuel_kg == free.fuel_kg
    figure = "cost" if prices is LEAST_COST else "fuel_kg"
    assert priced.objective_value == after["objective_value"] == after[figure]


def test_a_saving_is_a_share_of_a_cost_that_includes_the_time():
    mission = hemsim.load_mission(PLAIN / "starter.yaml", LEAST_COST)
    ours, theirs = (
        hemsim.simulate(mission, each).objective_value for each in ("admm", "reference")
    )
    time = 540 * mission.flight.duration / 3600
    priced = hemsim.load_mission(PLAIN / "starter.yaml", LEAST_COST | {TIME: "540 /h"})
    (row,) = [row for row in hemsim.compare(priced) if row.result.strategy == "admm"]
    assert row.saving_percent == pytest.approx(100 * (theirs - ours) / (theirs + time))


def test_it_may_be_the_only_price_with_a_currency():
    prices = PRICES | {"accounting.fuel_price": "1 /kg", TIME: "$540/h"}
    assert operation(overrides=prices).accounting.currency == "$"


def test_alone_it_makes_no_cost_and_a_note_says_so():
    result = hemsim.simulate(operation(overrides={TIME: "540 /h"}))
    assert result.summary()["cost"] is None
    assert f"{TIME}: unused, since a cost also needs fuel_price." in result.notes


@pytest.mark.parametrize(
    ("price", "message"),
    [
        ("540 USD/h", "is in 'USD', and fuel_price in 'EUR'"),
        ("540 EUR", "expected a price per time such as '540 /h'"),
        ("540 /kg", ".*wrong unit; expected a price per time"),
        ("-5 /h", "expected at least 0"),
    ],
)
def test_a_mistake_gets_its_file_line_and_key(here, price, message):
    lines = ["accounting:", "  fuel_price: 1 EUR/kg", f"  time_price: {price}"]
    lines.append(f"extends: {OPERATIONS / 'reserves.yaml'}")
    (here / "m.yaml").write_text("\n".join(lines), encoding="utf-8")
    with pytest.raises(hemsim.InputError, match=rf"m\.yaml:3: {TIME}: {message}"):
        hemsim.load_mission("m.yaml")
