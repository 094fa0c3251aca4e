"""Scenarios: their schema, running them, statistics and result files."""
