"""Satellite positions and clocks, from broadcast or nominal ephemerides."""
