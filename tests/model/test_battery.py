"""The battery's equations, against quadrature, an ODE solver and their own definitions."""

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.interpolate import RegularGridInterpolator

from hemsim.model import battery as physics
from hemsim.model.battery import Battery, Cell, CellTable, Health, Thermal


def pack(seed, **limits):
    dice = np.random.default_rng(seed)
    socs = np.array([0, *np.sort(dice.uniform(size=6)), 1])
    voltages = np.sort(dice.uniform(2.8, 4.2, 8))
    voltages[3] = voltages[2]  # a plateau
    table = CellTable(socs, voltages, dice.uniform(0.02, 0.06, (3, 8)), np.array([260.0, 300, 320]))
    cell = Cell(table, 3 * 3600, **limits)
    return Battery(80 * cell.energy, (0, 1), 0.9, cell=cell, cells=100, health=Health(0.8, 1.5))


@pytest.mark.parametrize("seed", range(5))
def test_energy_is_the_integral_of_voltage_and_has_an_exact_inverse(seed):
    battery = pack(seed)
    cell = battery.cell
    area = quad(cell.open_circuit_voltage, 0, 0.9, points=cell.table.socs[:-1], limit=200)[0]
    assert battery.initial_energy == pytest.approx(0.8 * 100 * 3 * 3600 * area)
    socs = np.append(np.linspace(-0.2, 1.2, 57), cell.table.socs)
    assert battery.soc_at(battery.energy_at(socs)) == pytest.approx(socs, abs=1e-13)


def test_resistance_is_bilinear_and_held_beyond_the_table():
    table = (cell := pack(0).cell).table
    dice = np.random.default_rng(1)
    socs, temperatures = dice.uniform(size=40), dice.uniform(240, 340, 40)
    reference = RegularGridInterpolator((table.temperatures, table.socs), table.resistances)
    expected = reference((temperatures.clip(260, 320), socs))
    assert cell.resistance(socs, temperatures) == pytest.approx(expected)


def test_ten_degrees_double_a_rate_at_53_kj_per_mol():
    assert physics.arrhenius_factor(52.9e3, 308.15) == pytest.approx(0.5, rel=1e-3)


def test_the_bounds_on_power_meet_the_limits_and_the_loss_is_what_the_terminals_lack():
    battery = pack(2, min_voltage=2.7, max_voltage=4.25, max_current=15.0)
    socs = np.linspace(0, 1, 30)
    most = battery.most_power(socs, 280.0)
    voltage, current = battery.cell_voltage(most, socs, 280.0), battery.cell_current(most, socs)
    assert np.minimum(voltage - 2.7, 15 - current) == pytest.approx(0, abs=1e-12)
    assert np.isclose(voltage, 2.7).any() and np.isclose(current, 15).any()
    loss = battery.loss_factor_at(socs, 280.0) * most**2
    assert most - loss == pytest.approx(100 * voltage * current)
    assert battery.cell_voltage(battery.least_power(socs), socs) == pytest.approx(4.25)
    assert (pack(2).most_power(0.5), pack(2).least_power(0.5)) == (np.inf, -np.inf)


@pytest.mark.parametrize("conductance", [0.0, 1e-9, 40.0, 4e3])
def test_a_thermal_step_solves_newtons_law_of_cooling(conductance):
    def rate(_, temperature):
        return (900 - conductance * (temperature - 290)) / 5e4

    expected = solve_ivp(rate, (0, 120), [305.0], rtol=1e-11, atol=1e-11).y[0, -1]
    after = Thermal(5e4, conductance, 290.0, 305.0).after(305.0, 900.0, 120.0)
    assert after == pytest.approx(expected, abs=1e-7)
