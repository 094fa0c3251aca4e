"""Tables as people save them: IMU and baro logs, references and trajectories."""
