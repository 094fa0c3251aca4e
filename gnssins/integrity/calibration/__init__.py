"""Detectors under a still sky: thresholds from counted false alarms, and fault trials."""
