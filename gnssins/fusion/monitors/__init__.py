"""The monitors that need the filter's gains, and what is done about their findings."""
