"""Simulated sensors: the sky that they see, their errors, phases and faults."""
