"""Simulated sources: trajectories, sensors, faults and JSBSim."""
