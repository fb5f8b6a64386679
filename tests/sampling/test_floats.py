"""The spacing of floats."""

import numpy as np

from scipy_sepkernel._sampling.floats import ulp


def test_ulp_is_numpys_spacing_at_and_beside_every_power_of_two():
    powers = 2.0 ** np.arange(-1074, 1024)
    x = np.array([powers, np.nextafter(powers, 0), -1.5 * powers]).T
    np.testing.assert_array_equal(ulp(x), np.spacing(abs(x)))
