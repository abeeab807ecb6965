import numpy as np
import pytest

import hemsim
from hemsim.errors import Caution
from hemsim.inputs.tables.propeller import read_propeller_map
from hemsim.model.propeller import ActuatorDisc, FixedPitchPropeller, Inflow, MappedPropeller
from tests import parts
from tests.parts import PROPELLER_HEADER

ROWS = list(parts.propeller_rows())
TURNS, DIAMETER, DENSITY = 25.0, 2.5, 0.9


def propeller(rows=ROWS, header=PROPELLER_HEADER):
    found, notes = read_propeller_map(parts.source(parts.csv(header, rows)))
    return MappedPropeller(found, DIAMETER, 2 * np.pi * TURNS), notes


def power_coefficient(found, mach, advance, thrust, radius=0.75):
    """By way of the air, thrust and power that these coefficients stand for."""
    speed = advance * TURNS * DIAMETER
    sound = np.hypot(speed, radius * np.pi * TURNS * DIAMETER) / mach
    air = Inflow(speed, np.full_like(speed, DENSITY), sound)
    power = found.shaft_power(thrust * DENSITY * TURNS**2 * DIAMETER**4, air)
    return power / (DENSITY * TURNS**3 * DIAMETER**5)


def test_a_disc_gives_its_slipstream_the_momentum_and_energy():
    speed, wake = np.array([0, 40, 120.0]), np.array([50, 70, 125.0])
    mass_flow = DENSITY * np.pi * DIAMETER**2 / 4 * (speed + wake) / 2
    power = ActuatorDisc(DIAMETER, 0.87).shaft_power(
        mass_flow * (wake - speed), Inflow(speed, DENSITY, 340.0)
    )
    assert 0.87 * power == pytest.approx(mass_flow * (wake**2 - speed**2) / 2)


@pytest.mark.parametrize(
    ("name", "radius"),
    [
        *((name, 0.75) for name in ("Helical Mach", "M_h", "Mach (helical)", "M_rel", "M75")),
        *((name, 1) for name in ("Tip Mach", "M_tip", "Mach_t", "relative tip Mach")),
        *((name, 0) for name in ("Mach", "Mach No.", "M_inf", "M0", "flight Mach number [-]")),
    ],
)
def test_a_map_gives_back_its_own_rows(name, radius):
    found, _ = propeller(header=PROPELLER_HEADER.replace("Helical Mach", name))
    mach, power, advance, thrust = np.array([row for row in ROWS if row[2]]).T
    assert power_coefficient(found, mach, advance, thrust, radius) == pytest.approx(power)


def test_a_coarse_map_is_close_to_its_propeller_between_rows():
    mach, power, advance = (
        np.random.default_rng(4).uniform([0.4, 0.01, 0.5], [0.8, 0.3, 2], (300, 3)).T
    )
    thrust = np.array([*map(parts.thrust_coefficient, mach, advance, power)])
    assert power_coefficient(propeller()[0], mach, advance, thrust) == pytest.approx(
        power, rel=0.01
    )


@pytest.mark.parametrize("shift", [0, 0.01])
def test_one_efficiency_holds_within_the_map_and_beyond_it(shift):
    """With a shift, no two lines of CP share a J."""
    rows = [(j + shift * line, 0.1 * line, 80) for line in (1, 2, 3) for j in (0.4, 0.9, 1.7)]
    found, _ = propeller(rows, "J,Cp,eta [%]")
    advance, thrust = np.random.default_rng(5).uniform([0.45, 0], [3, 0.6], (200, 2)).T
    power = power_coefficient(found, 0.5, advance, thrust)
    assert power == pytest.approx(advance * thrust / 0.8, rel=1e-9 + shift * 1.5)


def test_ragged_mach_sheets_read_as_the_whole_map():
    """Here Mach only scales the efficiency, so a sheet's missing part follows from the others."""
    rows = [
        (mach, cp, j, (1 - mach / 4) * parts.thrust_coefficient(0.4, j, cp))
        for mach, cp, j, _ in ROWS
    ]
    spans = {0.4: (0, 1), 0.6: (0.75, 1.6), 0.8: (1.3, 2)}
    ragged = [row for row in rows if spans[row[0]][0] <= row[2] <= spans[row[0]][1]]
    whole, cut = (propeller(each)[0].map.grid.nodes[..., 0] for each in (rows, ragged))
    assert cut == pytest.approx(whole)


def test_a_fixed_pitch_propeller_turns_as_fast_as_its_thrust_needs():
    rows = [(j, 0.12 - 0.13 * j, 0.06 - 0.04 * j) for j in np.linspace(0, 0.8, 9)]
    curve, notes = read_propeller_map(parts.source(parts.csv("J,C_T,C_P", rows)))
    found, dice = FixedPitchPropeller(curve, DIAMETER), np.random.default_rng(6)
    turns, advance = dice.uniform(10, 50, 100), np.append(dice.uniform(0, 0.8, 99), 0)
    air = Inflow(advance * turns * DIAMETER, np.full(100, DENSITY), np.full(100, 340.0))
    thrust = (0.12 - 0.13 * advance) * DENSITY * turns**2 * DIAMETER**4
    power = (0.06 - 0.04 * advance) * DENSITY * turns**3 * DIAMETER**5
    assert found.shaft_power(thrust, air) == pytest.approx(power) and "fixed-pitch" in notes[0]
    assert found.turns_for_thrust(thrust, air) == pytest.approx(turns)
    assert found.uses(power, air)[0].values == pytest.approx(advance)


def test_a_stalling_propeller_takes_the_least_power_for_its_thrust():
    rows = [(j, cp, ct) for j in (0.2, 0.4) for cp, ct in ((0.1, 0.15), (0.2, 0.2), (0.3, 0.15))]
    found, _ = propeller(rows, "J,CP,CT")
    power = power_coefficient(found, 0.5, np.full(3, 0.3), np.array([0.15, 0.2 - 1e-12, 0.21]))
    assert power[:2] == pytest.approx([0.1, 0.2]) and power[2] > 0.3


def test_impossible_and_braking_rows_are_named_and_left_out():
    found, notes = propeller([*ROWS, (0.4, 0.1, 2.5, 0.06), (0.4, 0.01, 2.5, -0.01)])
    assert (found.map.grid.nodes == propeller()[0].map.grid.nodes).all()
    assert "no thrust: line 153" in notes[1] and "efficiency above 1: line 152" in notes[2]
    assert isinstance(notes[2], Caution)


@pytest.mark.parametrize(
    ("header", "rows", "message"),
    [
        (
            "J,CP,CT",
            [(0.5 + j / 30, 0.1 + j % 3 / 9 + j / 99, 0.05) for j in range(20)],
            "constant-speed",
        ),
        (
            "rpm,J,CP,CT",
            [(n, j / 9, 0.05 + n / 1e6, 0.04) for n in (3e3, 5e3) for j in (1, 2, 3)],
            "one curve for each speed",
        ),
        ("Mach_x,J,CP,CT", [(0.5, 0.5, cp, cp) for cp in (0.1, 0.2)], "head it 'flight Mach'"),
        ("# helical Mach\nMach,J,CP,CT", [(0.5, 0.5, cp, cp) for cp in (0.1, 0.2)], "a comment"),
        ("J,CP,eta", [(0.5, 0.1, 70), (0.5, 0.2, 60)], r"needs \[%\]"),
        ("J,CT", [(0.5, 0.1)], "expected one column each"),
    ],
)
def test_a_doubtful_map_names_the_cause(header, rows, message):
    with pytest.raises(hemsim.InputError, match=message):
        propeller(rows, header)


def test_points_that_share_no_j_or_cp_make_a_map():
    points = np.random.default_rng(0).uniform([0.3, 0.03], [1.8, 0.25], (150, 2))
    rows = [(j, cp, parts.thrust_coefficient(0.4, j, cp)) for j, cp in points]
    found, notes = propeller(rows, "V/nD,CP,CT")
    advance, power = np.array([0.7, 1.0, 1.5]), np.array([0.08, 0.19, 0.12])
    thrust = np.vectorize(parts.thrust_coefficient)(0.4, advance, power)
    assert power_coefficient(found, 0.6, advance, thrust) == pytest.approx(power, rel=0.005)
    assert "share no J or CP" in notes[0]
