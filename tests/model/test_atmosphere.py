import numpy as np
import pytest

from hemsim.model.atmosphere import Atmosphere, pressure

KNOT, FOOT = 1852 / 3600, 0.3048


# U.S. Standard Atmosphere 1976, by geopotential altitude.
@pytest.mark.parametrize(
    ("altitude", "kelvin", "pascals", "density", "sound"),
    [
        (-1000, 294.65, 113929, 1.3470, 344.11),
        (0, 288.15, 101325, 1.2250, 340.29),
        (1000, 281.65, 89875, 1.1116, 336.43),
        (5000, 255.65, 54020, 0.73612, 320.53),
        (11000, 216.65, 22632, 0.36392, 295.07),
        (15000, 216.65, 12045, 0.19367, 295.07),
        (20000, 216.65, 5474.9, 0.088035, 295.07),
    ],
)
def test_standard_atmosphere(altitude, kelvin, pascals, density, sound):
    air, at = Atmosphere(), np.array([float(altitude)])
    found = air.temperature(at), pressure(at), air.density(at), air.sound_speed(at)
    assert np.concatenate(found) == pytest.approx([kelvin, pascals, density, sound], rel=5e-5)


# The usual tables of CAS against TAS and Mach on a standard day.
@pytest.mark.parametrize(
    ("feet", "cas", "tas", "mach"),
    [
        (0, 250, 250, 0.378),
        (10000, 250, 289, 0.452),
        (20000, 300, 400, 0.651),
        (30000, 300, 466, 0.791),
    ],
)
def test_calibrated_airspeed(feet, cas, tas, mach):
    air, at = Atmosphere(), np.array([feet * FOOT])
    true = air.true_airspeed("cas", cas * KNOT, at)
    assert true / KNOT == pytest.approx(tas, abs=0.5)
    assert true / air.sound_speed(at) == pytest.approx(mach, abs=5e-4)


def test_equivalent_airspeed_and_mach():
    air = Atmosphere()
    # The density ratio at 20,000 ft is 0.5328, and sound travels at 573.6 kt above 36,089 ft.
    assert air.true_airspeed("eas", 100, np.array([20000 * FOOT])) == pytest.approx(
        100 / 0.5328**0.5, 1e-4
    )
    assert air.true_airspeed("mach", 0.8, np.array([12000.0])) / KNOT == pytest.approx(
        0.8 * 573.6, 1e-4
    )


def test_a_hot_day_thins_the_air_at_the_same_pressure():
    at = np.array([0.0])
    assert Atmosphere(isa_offset=15).density(at) == pytest.approx(1.225 * 288.15 / 303.15)
