"""The navigator: state layout, Kalman steps and measurement models."""
