"""Fixed-interval smoothing: a follower of the filter, and one pass back over what it noted."""
