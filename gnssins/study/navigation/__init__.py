"""The ``navigation`` kind of scenario: simulated flights, by Monte Carlo or covariance analysis."""
