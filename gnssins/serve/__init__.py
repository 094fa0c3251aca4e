"""``gnssins serve``: a scenario's sensors and navigators behind ports, for any flight simulator."""
