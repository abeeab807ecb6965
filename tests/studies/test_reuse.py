"""A study reuses what its variants share, and must give what fresh loads give."""

import random

import pytest

import hemsim
from hemsim.inputs.loader import Document
from hemsim.report.sweep_text import sweep_text
from hemsim.studies.sweeps import job
from tests.support import MASS, OPERATIONS, PAPER, PLAIN

STARTER = PLAIN / "starter.yaml"
CHANGES = {
    MASS: ["300 kg", "450 kg", "-1 kg"],
    "aircraft.payload": ["1000 kg", "1800 kg"],
    "aircraft.polar.cd0": ["0.029", "0.035"],
    "aircraft.fuel_mass": ["auto", "900 l"],
    "accounting.fuel_density": ["0.7 kg/l", "0.8 kg/l"],
    "powertrain.count": ["2", "3"],
    "powertrain.battery.soc_range": ["[0.1, 0.9]", "[0.2, 0.9]"],
    "flight.range": ["150 NM", "200 NM", "5 NM"],
    "flight.segments.3.cruise.tas": ["170 kt", "180 kt"],
    "atmosphere.headwind": ["0 kt", "20 kt", None],
    "reference.powertrain.turbine.rating": ["620 kW", "700 kW"],
    "simulation.step": ["200 s", "300 s"],
}


def outcome(document):
    try:
        mission = document.build()
    except hemsim.InputError as error:
        return str(error)
    return [
        {**hemsim.simulate(mission, each).summary(), "solver": 0} for each in (None, "reference")
    ]


def test_a_changed_document_flies_as_a_fresh_one():
    dice, settings = random.Random(1), {key: values[0] for key, values in CHANGES.items()}
    document, flown = Document.read(STARTER, settings), 0
    for _ in range(40):
        key = dice.choice(list(CHANGES))
        value = dice.choice(CHANGES[key])
        changed, fresh = (
            document.changed(key, value),
            Document.read(STARTER, settings | {key: value}),
        )
        found = outcome(changed)
        assert found == outcome(fresh)
        if not isinstance(found, str):
            document, settings[key], flown = changed, value, flown + 1
    assert 20 < flown < 40


@pytest.mark.parametrize(("key", "flights"), [(MASS, 1), ("aircraft.payload", 3)])
def test_the_reference_is_flown_again_only_if_it_has_changed(monkeypatch, key, flights):
    names = []
    monkeypatch.setattr(
        job,
        "simulate",
        lambda mission, strategy, settle: (
            names.append(strategy) or hemsim.simulate(mission, strategy)
        ),
    )
    rows = hemsim.sweep(STARTER, {key: "400 kg:500 kg:3"}, jobs=1)
    assert names.count("reference") == flights
    (_, last) = hemsim.compare(hemsim.load_mission(STARTER, {key: "500 kg"}), "reference,admm")
    assert rows[-2].saving_percent == last.saving_percent


def test_the_best_run_is_the_cheapest_under_that_objective():
    prices = {"accounting.objective": "cost", "accounting.electricity_price": "0.6 EUR/kWh"}
    rows = hemsim.sweep(STARTER, {MASS: "450 kg,550 kg"}, "cdcs", overrides=prices, jobs=1)
    small, large = (row for row in rows if row.strategy == "cdcs")
    assert large.flown and large.fuel_kg < small.fuel_kg
    assert f"Best feasible run: cdcs with {MASS}=450 kg, at a cost of" in sweep_text(rows)


def test_a_strategy_that_refuses_a_point_spoils_only_its_own_row():
    rows = hemsim.sweep(
        OPERATIONS / "electric.yaml", {"simulation.step": "60 s"}, "admm,conventional"
    )
    assert [row.status for row in rows] == ["ok", "invalid"]
    assert "no turbine" in rows[1].reason


@pytest.mark.parametrize("vary", [{}, {"powertrain.batery.mass": "1 kg"}, {MASS: "1 kg:2 kg"}])
def test_messages_from_python_name_no_flag(vary):
    with pytest.raises(hemsim.InputError, match="vary") as caught:
        hemsim.sweep(PAPER, vary)
    assert "--" not in str(caught.value)
