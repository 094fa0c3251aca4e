"""The standard atmosphere and the magnetic field against published values."""

import numpy as np
import pymap3d
import pytest

from gnssins.geo.air import density_ratio, pressure_height_m
from gnssins.geo.magnetism import about_the_year, field_ecef_nt


@pytest.mark.parametrize(
    ("height_m", "pressure_pa", "density_kg_m3"),
    [(0, 101325, 1.225), (5000, 54019.9, 0.736116), (11000, 22632.1, 0.363918),
     (20000, 5474.89, 0.0880349)],
)  # fmt: skip
def test_the_table_of_the_standard_atmosphere(height_m, pressure_pa, density_kg_m3):
    assert pressure_height_m(pressure_pa) == pytest.approx(height_m, abs=0.1)
    assert 1.225 * density_ratio(height_m) == pytest.approx(density_kg_m3, rel=1e-5)


def test_the_field_that_noaa_s_program_gives_in_siberia():
    field_nt = field_ecef_nt(pymap3d.geodetic2ecef(65, 85, 0), 2026.5)
    ned_nt = pymap3d.ecef2nedv(*field_nt, 65, 85)
    np.testing.assert_allclose(ned_nt, [8739.6, 2229.3, 60367.2], atol=20)


@pytest.mark.parametrize("latitude_deg", [-90, 90])
@pytest.mark.parametrize("year", [1992.0, 2040.0])
def test_a_pole_has_a_field_and_a_year_without_a_model_a_warning(latitude_deg, year):
    field_nt = field_ecef_nt(pymap3d.geodetic2ecef(latitude_deg, 0, 0), year)
    assert 50e3 < np.linalg.norm(field_nt) < 60e3
    assert f"{year:.0f}" in about_the_year(year)[0]
    assert not about_the_year(2012.8)
