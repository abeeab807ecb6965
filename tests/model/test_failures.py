"""A failure's branches, against closed forms and against missions that are written out by hand."""

import math
import random

import numpy as np
import pytest
from numpy.lib.recfunctions import structured_to_unstructured

import hemsim
from hemsim.stages.building import branch_stages, stages_of
from tests.support import operation

HOLD = {"hold": {"duration": "300 s", "tas": "70 m/s"}}
DIVERSION = [
    {"descent": {"to": "900 m", "rate": "2.5 m/s", "cas": "70 m/s"}},
    {"cruise": {"distance": "30 km", "tas": "84 m/s"}},
]
DISC = {"powertrain.fan": {"diameter": "2.7 m", "profile_efficiency": "0.87"}}
SERIES = {
    "powertrain.topology": "series",
    "powertrain.generator": {"loss_map": {"constant": "3 kW", "linear": "1.03"}},
    "powertrain.motor.rating": "800 kW",
}
SHARED = SERIES | {"powertrain.shared_bus": True}
ELECTRIC = {"powertrain.topology": "electric", "reserves.contingency": None}
MOTOR, CELL = "powertrain.motor.rating", "powertrain.battery.cell"
ROTOR = {"aircraft.rotor": {"disk_area": "210 m^2", "figure_of_merit": "0.72"}}


def failing(overrides=(), **keys):
    """The parallel twin, and its one failure."""
    place = {} if "during" in keys else {"after": "cruise"}
    entry = {"name": "out", "lose": "system", "segments": [HOLD], **place, **keys}
    mission = operation(overrides={**dict(overrides), "failures": [entry]})
    return mission, mission.failures[0]


def first_branch(mission, failure, mass=7500.0, energy=5e8):
    return mission.branch(failure, mission.edges(failure)[0], mass, energy)


def table(stages):
    return structured_to_unstructured(stages)


def drive_power(mass):
    """In level flight at 70 m/s and 3000 m, where the standard density is 0.909122 kg/m³."""
    force = 0.5 * 0.909122 * 32 * 70**2
    return 70 * (0.028 * force + 0.042 * (mass * 9.80665) ** 2 / force)


def test_edges_are_the_ends_of_the_steps_that_the_trace_gives_those_names():
    names = list(hemsim.simulate(operation(), "cdcs").trace.segment)
    for chosen in (["climb"], ["taxi 2", "takeoff"], ["descent", "reserve hold", "climb"]):
        mission, failure = failing(during=chosen)
        steps = [at for at, name in enumerate(names[:-1]) if name in chosen]
        assert mission.edges(failure).tolist() == sorted({*steps, *(at + 1 for at in steps)})
    mission, failure = failing(after="reserve descent")
    assert mission.edges(failure).tolist() == [len(mission.steps)]


@pytest.mark.parametrize(
    ("overrides", "lose", "count", "left"),
    [  # turbines, batteries, motors and fans, of three systems
        ({}, "system", 1, (2, 2, 2, 2)),
        ({}, "fan", 2, (1, 1, 1, 1)),
        ({}, "turbine", 1, (2, 3, 3, 3)),
        ({}, "turbine", 3, (0, 3, 3, 3)),
        ({}, "battery", 1, (3, 2, 2, 3)),
        ({}, "battery", 3, (3, 0, 0, 3)),
        (SERIES, "turbine", 1, (2, 2, 2, 2)),
        (SERIES, "battery", 1, (2, 2, 2, 2)),
        (SHARED, "system", 1, (2, 2, 2, 2)),
        (SHARED, "turbine", 3, (0, 3, 3, 3)),
        (SHARED, "battery", 2, (3, 1, 3, 3)),
        (SHARED, "battery", 3, (3, 0, 3, 3)),
        (SHARED, "fan", 1, (3, 3, 2, 2)),
        (ELECTRIC | {"powertrain.shared_bus": True}, "battery", 1, (0, 2, 3, 3)),
        (ELECTRIC, "fan", 1, (0, 2, 2, 2)),
        ({"powertrain.topology": "conventional"}, "turbine", 1, (2, 0, 0, 2)),
        (SHARED | {"powertrain.topology": "turboelectric"}, "turbine", 1, (2, 0, 3, 3)),
    ],
)
def test_what_is_left_adds_up_to_whole_machines(overrides, lose, count, left):
    mission, failure = failing(overrides | DISC | {"powertrain.count": 3}, lose=lose, count=count)
    turbines, batteries, motors, fans = left
    intact, stage = stages_of(mission)[20], stages_of(first_branch(mission, failure))[0]
    assert mission.steps.altitude[20] == 3000

    def whole(each, name):
        return each["count"] * each[name]

    for name, number in (("load_max", turbines), ("energy_max", batteries), ("motor_max", motors)):
        assert whole(stage, name) == pytest.approx(number * intact[name])
    assert stage["count"] * stage["fuel"]["constant"] == pytest.approx(
        turbines * intact["fuel"]["constant"]
    )
    accessories = stage["accessories"] + stage["motor"]["constant"]
    assert stage["count"] * accessories == pytest.approx(3 * 12e3)

    mass = mission.aircraft.takeoff_mass - 200
    thrust = drive_power(mass) / 70
    through_disc = 35 + math.sqrt(35**2 + thrust / fans / (2 * 0.909122 * math.pi * 1.35**2))
    shaft = whole(stage, "thrust_gain") * np.polyval(stage["drive"].tolist()[::-1], mass)
    assert shaft == pytest.approx(thrust * through_disc / 0.87, rel=2e-5)


def test_a_branch_burns_what_the_closed_form_says():
    boosted = {"hold": HOLD["hold"] | {"duration": "60 s", "boost": {"turbine": "200 %"}}}
    mission, failure = failing(lose="battery", count=2, segments=[boosted])
    result = hemsim.simulate(first_branch(mission, failure))
    shaft = drive_power(7500) / 0.82 + 2 * 12e3
    flow = 0.31 / 3.6e6 * (2 * 0.22 * 560e3 + 0.78 * shaft)
    assert result.status == "ok" and result.fuel_kg == pytest.approx(60 * flow, rel=1e-6)


@pytest.mark.parametrize(("overrides", "status"), [({}, "ok"), ({MOTOR: "200 kW"}, "infeasible")])
def test_with_no_turbine_left_the_motors_carry_the_whole_demand(overrides, status):
    mission, failure = failing(overrides | {CELL: None}, lose="turbine", count=2)
    result = hemsim.simulate(first_branch(mission, failure))
    assert (result.status, result.fuel_kg) == (status, 0)
    if status == "ok":
        drawn = 300 * (drive_power(7500) / 0.82 / 2 + 12e3) / 0.95
        assert 5e8 - 1e6 * result.trace.battery_energy_MJ[-1] == pytest.approx(drawn, rel=1e-6)


def test_a_lost_system_flies_as_a_single_that_is_written_out():
    mission, failure = failing(DISC, segments=DIVERSION, min_soc="5 %")
    battery = mission.powertrain.battery
    branch = first_branch(mission, failure, 7600.0, 0.2 * battery.capacity)
    single = {
        "aircraft.takeoff_mass": "7600 kg",
        "aircraft.fuel_mass": "500 kg",
        "powertrain.count": 1,
        "powertrain.accessory_power": "24 kW",
        "powertrain.battery.soc_range": [0.05, 0.95],
        "powertrain.battery.initial_soc": 0.2,
        "flight": {"start_altitude": "3000 m", "segments": DIVERSION},
        "reserves": None,
    }
    flown, expected = (hemsim.simulate(m) for m in (branch, operation(overrides=DISC | single)))
    assert flown.status == expected.status == "ok"
    assert flown.fuel_kg == pytest.approx(expected.fuel_kg, rel=1e-5)
    assert flown.trace.soc[-1] == pytest.approx(0.05)
    assert branch.aircraft.fuel_mass == pytest.approx(500)
    assert branch.key("powertrain.battery.soc_range") == "failures.0.min_soc"
    assert branch.spans[1].key == ("failures", 0, "segments", 1, "cruise")


def test_a_hover_on_fewer_rotors_has_less_disc():
    hover = [{"hover": {"duration": "30 s"}}]
    mission, failure = failing(SHARED | ROTOR | {"powertrain.count": 4}, lose="fan", segments=hover)
    branch = first_branch(mission, failure)
    weight = 8500 * 9.80665
    ideal = weight * math.sqrt(weight / (2 * 0.909122 * 210 * 3 / 4))
    assert 4 * branch.drive_power_at(8500.0)[0] == pytest.approx(ideal / 0.72, rel=2e-5)


def test_a_descent_that_is_reached_or_passed_is_left_out():
    mission, failure = failing(during="descent", segments=DIVERSION[:1])
    edges = mission.edges(failure)
    heights, sizes = (
        mission.steps.edge_altitude[edges],
        np.diff(mission.branches(failure, edges).offsets),
    )
    assert sizes.tolist() == np.ceil(np.maximum(heights - 900, 0) / 2.5 / 90 - 1e-9).tolist()
    assert mission.branch(failure, edges[-1], 7500.0, 5e8) is None
    nothing = mission.branches(failure, edges[-2:])
    assert nothing.offsets.tolist() == [0, 0, 0] and len(branch_stages(nothing)) == 0


def random_segment(dice):
    speed = {dice.choice(["tas", "cas", "eas"]): f"{dice.uniform(60, 100)} m/s"}
    speed["acceleration"] = f"{dice.choice([0.02, 0.3, 2])} m/s^2"
    speed["boost"] = {"motor": dice.choice([1, 1.2]), "turbine": dice.choice([1, 1.1])}
    slope = dice.choice([{"rate": "4 m/s"}, {"angle": "3 deg"}, {"gradient": "4 %"}])
    to = {"to": f"{dice.choice([0, 450, 1500, 3000, 3500])} m"}
    return dice.choice(
        [
            {"climb": speed | slope | to},
            {"descent": speed | slope | to},
            {"cruise": speed | {"distance": f"{dice.uniform(0.3, 20)} km", "headwind": "9 m/s"}},
            {"hold": speed | {"duration": "270 s", "extra_drag": 0.01}},
            {"hover": {"duration": "40 s"} | dice.choice([{}, to])},
            {"taxi": {"duration": "100 s", "power": "20 W/kg"}},
        ]
    )


@pytest.mark.parametrize("seed", range(16))
def test_branches_built_together_are_those_built_one_by_one(seed):
    dice = random.Random(seed)
    overrides = dice.choice([{}, SHARED]) | dice.choice([{}, DISC]) | ROTOR
    mission, failure = failing(
        overrides | {"simulation.sampling": dice.choice(["average", "start"])},
        lose=dice.choice(["system", "turbine", "battery", "fan"]),
        during=["takeoff", "climb", "descent", "reserve climb"],
        segments=[random_segment(dice) for _ in range(dice.randint(2, 4))],
    )
    edges = mission.edges(failure)[dice.randint(0, 5) :]
    together = mission.branches(failure, edges)
    stages, mass = branch_stages(together), dice.uniform(7200, 7800)
    for edge, start, stop in zip(edges, together.offsets, together.offsets[1:], strict=False):
        branch = mission.branch(failure, edge, mass, 5e8)
        alone = stages_of(branch) if branch else stages[:0]
        assert table(stages[start:stop]) == pytest.approx(table(alone), rel=1e-6, abs=1e-7)


def test_the_turbines_alone_keep_the_failures_that_they_can_have():
    entries = [
        {"name": lose, "lose": lose, "after": "cruise", "segments": [HOLD]}
        for lose in ("battery", "turbine")
    ]
    alone = operation(overrides={"failures": entries}).turbine_only()
    assert [each.name for each in alone.failures] == ["turbine"]
    assert "'battery' is left out" in alone.cautions[-1]
    assert first_branch(alone, alone.failures[0]).powertrain.count == 1
