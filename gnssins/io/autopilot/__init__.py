"""The logs of autopilots: PX4's ULog and ArduPilot's DataFlash."""
