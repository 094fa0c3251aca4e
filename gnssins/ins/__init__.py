"""Strapdown mechanization, alignment and the IMU error specification."""
