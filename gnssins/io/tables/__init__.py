"""Tables as people save them: logs of sensors and of fixes, references and trajectories."""
