"""The units that people use, each as its value in SI units and radians."""

import math

DEG = math.pi / 180
ARCSEC = DEG / 3600
HOUR = 3600.0
ROOT_HOUR = 60.0
STANDARD_GRAVITY = 9.80665
MICRO_G = STANDARD_GRAVITY * 1e-6
PPM = 1e-6
MRAD = 1e-3
FOOT = 0.3048
KNOT = 1852 / HOUR
