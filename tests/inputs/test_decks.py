import itertools

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

import hemsim
from hemsim.errors import Caution
from hemsim.inputs.tables.deck import read_deck
from hemsim.model.deck import Condition
from hemsim.model.maps import Grid
from tests import parts
from tests.parts import DECK_HEADER, FOOT, HP, KNOT, POUND_AN_HOUR

ROWS = list(parts.deck_rows())
PLAIN = "altitude [m],power [kW],fuel flow [kg/h]"


def deck(rows=ROWS, corrected="both", header=DECK_HEADER):
    return read_deck(parts.source(parts.csv(header, rows)), corrected)


def at(altitude, mach=0.0, offset=0.0):
    return Condition(*np.broadcast_arrays(offset, np.atleast_1d(altitude) * 1.0, mach))


def flow(found, where, power, scale=1.0):
    constant, linear, quadratic = found.fuel_coefficients(where, scale)
    return constant + linear * power + quadratic * power**2


def test_a_grid_agrees_with_scipy_and_holds_at_its_edges():
    random = np.random.default_rng(1)
    axes = [np.sort(random.random(count)) for count in (3, 4, 5)]
    values, where = random.random((3, 4, 5)), random.random((3, 200))
    order = random.permutation(60)
    grid = Grid.through(np.array([*itertools.product(*axes)])[order].T, [values.ravel()[order]])
    held = [np.clip(each, axis[0], axis[-1]) for each, axis in zip(where, axes, strict=True)]
    assert grid(*where)[0] == pytest.approx(RegularGridInterpolator(axes, values)(np.array(held).T))


def test_a_ragged_grid_knows_its_own_range():
    grid = Grid.through(np.array([[0, 0, 10, 10, 10], [0, 2, 1, 3, 6.0]]), [np.arange(5.0)])
    where = np.array([0, 5, 10.0]), np.array([1, 2, 0.0])
    assert grid(*where)[0] == pytest.approx([0.5, 1.75, 2])
    assert grid.ranges(*where)[1].tolist() == [[0, 0.5, 1], [2, 4, 6]]


@pytest.mark.parametrize("scale", [1, 2.5])
def test_a_corrected_deck_gives_its_engine_between_its_rows(scale):
    found, notes = deck()
    feet, mach, share = np.random.default_rng(2).random((3, 100)) * [[25000], [0.6], [1]]
    factor, most = parts.total_correction(feet * FOOT, mach), parts.corrected_maximum(feet, mach)
    where, power = at(feet * FOOT, mach), scale * factor * most * HP
    assert np.array(found.power_range(where, scale)) == pytest.approx(np.outer([0.1, 1], power))
    expected = scale * factor * parts.corrected_flow(feet, mach, share * most) * POUND_AN_HOUR
    assert flow(found, where, share * power, scale) == pytest.approx(expected)
    assert found.rating == pytest.approx(900 * HP)
    assert "48 points at 12 flight conditions" in notes[0] and "RMS error 0.00%" in notes[0]


@pytest.mark.parametrize("corrected", ["none", "power", "both"])
@pytest.mark.parametrize("speed", ["Mach", "TAS [kt]", "EAS [kt]"])
def test_every_way_of_writing_a_deck_gives_back_its_rows(corrected, speed):
    rows, truth = [], []
    for offset, (mach, feet, _, power, _, fuel) in itertools.product((0, 20), ROWS):
        factor = parts.total_correction(feet * FOOT, mach, offset)
        power, fuel = power * factor * (1 - offset / 100), fuel * factor
        delta, theta = parts.air(feet * FOOT, offset)
        knots = mach * 340.294 / KNOT * np.sqrt(theta if speed == "TAS [kt]" else delta)
        power_as, fuel_as = {"none": (1, 1), "power": (factor, 1), "both": (factor, factor)}[
            corrected
        ]
        rows.append(
            (offset, feet, mach if speed == "Mach" else knots, power / power_as, fuel / fuel_as)
        )
        truth.append((feet * FOOT, mach, offset, power * HP, fuel * POUND_AN_HOUR))
    header = f"ISA dev (°C),alt_ft,{speed},SHP [hp],Wf [pph]"
    found, _ = deck(rows, corrected, header)
    *where, power, fuel = np.array(truth).T
    assert flow(found, at(*where), power) == pytest.approx(fuel, rel=1e-5)
    assert found.power_range(at(*where))[1][3::4] == pytest.approx(power[3::4], rel=1e-5)


def test_a_flat_rated_table_stays_flat_and_a_hot_day_adds_no_power():
    rows = [(0, 50, 74), (0, 600, 228), (6000, 50, 44), (6000, 600, 198)]
    found, _ = deck(rows, None, PLAIN)
    assert found.power_range(at(3000))[1] == pytest.approx(600e3)
    assert flow(found, at(3000), 600e3) == pytest.approx(213 / 3600)
    corrected, _ = deck()
    assert corrected.power_range(at(0, 0, 30.0))[1] == pytest.approx(corrected.rating)


def test_corrected_is_asked_for_only_where_there_is_doubt():
    with pytest.raises(hemsim.InputError, match=r"only the power .*deck\.corrected.*'both' gives"):
        deck(corrected=None)
    with pytest.raises(hemsim.InputError, match="power rises with altitude"):
        deck(corrected=None, header=DECK_HEADER.replace(" Corrected", ""))
    labelled = DECK_HEADER.replace("Fuel Flow", "Corrected Fuel Flow")
    assert deck(corrected=None, header=labelled)[0].corrected == "both"
    for wrong in ("none", "power"):
        assert sum(isinstance(note, Caution) for note in deck(corrected=wrong)[1]) == 1
    assert not any(isinstance(note, Caution) for note in deck()[1])


def test_impossible_rows_of_a_deck_are_named_and_left_out():
    rows = [*ROWS, (0, 25000, 0, 50, 0, -90), (0, 25000, 1, 900, 0, 20), (0.7, 0, 1, 900, 0, 400)]
    found, notes = deck(rows)
    assert found.maps == deck()[0].maps
    cautions = [note for note in notes if isinstance(note, Caution)]
    assert [note.split(": ")[1] for note in cautions] == ["line 53.", "line 54.", "line 55."]


def test_the_printed_error_is_that_of_the_rows():
    noise = np.random.default_rng(3).normal(1, 0.02, 120)
    rows = np.array([*parts.deck_rows(throttles=np.linspace(0.1, 1, 10))])
    rows[:, 5] *= noise
    found, notes = deck(rows)
    factor, where = (
        parts.total_correction(rows[:, 1] * FOOT, rows[:, 0]),
        at(rows[:, 1] * FOOT, rows[:, 0]),
    )
    error = flow(found, where, factor * rows[:, 3] * HP) / (factor * rows[:, 5] * POUND_AN_HOUR) - 1
    assert f"RMS error {np.sqrt(np.mean(error**2)):.2%}" in notes[0]
    assert f"largest {np.abs(error).max():.2%}" in notes[0]


@pytest.mark.parametrize(
    ("header", "rows", "message"),
    [
        (PLAIN, [(0, 600, 228), (3000, 500, 190)], "two or more powers at each"),
        (PLAIN.replace(" [m]", ""), [(0, 600, 228)], "expected one column each, with units"),
        (PLAIN + ",TAS", [(0, 600, 228, 100)], "TAS: expected a unit"),
        (PLAIN, [(30000, 50, 74), (30000, 600, 228)], "outside the atmosphere"),
    ],
)
def test_a_doubtful_deck_names_the_cause(header, rows, message):
    with pytest.raises(hemsim.InputError, match=message):
        deck(rows, None, header)


def test_other_powers_and_flows_are_ignored_by_name():
    header = DECK_HEADER + ", Bleed (lb/h, output), Electric Power (kW, output)"
    found, notes = deck([(*row, 3, 20) for row in ROWS], header=header)
    assert found.maps == deck()[0].maps and "'Bleed (lb/h, output)', 'Electric Power" in notes[1]


def day_rows(temperatures):
    """Power and flow are straight in altitude and in the offset, so interpolation is exact."""
    for metres, share in itertools.product((0, 2000, 4000), (0.2, 0.6, 1)):
        for celsius in temperatures(15 - 0.0065 * metres):
            offset = celsius - 15 + 0.0065 * metres
            power = share * (600 - metres / 20 - 4 * offset)
            yield metres, celsius, power, 50 + offset / 2 + 0.3 * power


@pytest.mark.parametrize(
    ("name", "temperatures"),
    [
        ("OAT [degC]", lambda standard: (standard, standard + 20)),
        ("ISA temperature [C]", lambda standard: (standard, standard + 20)),
        ("temperature [degC]", lambda standard: (standard, standard + 20)),
        ("ambient temperature [degC]", lambda _: (-20, 10, 40)),
    ],
)
def test_the_airs_own_temperature_becomes_an_offset(name, temperatures):
    header = f"altitude [m],{name},power [kW],fuel flow [kg/h]"
    found, _ = deck(list(day_rows(temperatures)), "none", header)
    where = at(np.array([500, 3000]), offset=10.0)
    assert found.power_range(where)[1] == pytest.approx([535e3, 410e3])
    assert flow(found, where, 300e3) * 3600 == pytest.approx([145, 145])


def test_a_temperature_that_could_be_either_is_asked_about():
    header = "altitude [m],temperature [degC],power [kW],fuel flow [kg/h]"
    with pytest.raises(hemsim.InputError, match="'ISA offset' or 'ambient temperature'"):
        deck(list(day_rows(lambda _: (0, 20))), "none", header)
