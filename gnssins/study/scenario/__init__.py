"""Scenario files: reading and changing them, and what all kinds share."""
