"""Orbits, the range model, the atmosphere and the least-squares fix."""
