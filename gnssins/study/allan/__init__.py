"""The noise of an IMU, from a log at rest."""
