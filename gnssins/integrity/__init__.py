"""Fault detection, isolation, calibration and protection levels."""
