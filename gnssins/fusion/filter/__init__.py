"""The error-state Kalman filter. It knows no source, and it alone writes its covariance."""
