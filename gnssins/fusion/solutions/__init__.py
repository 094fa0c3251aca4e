"""One estimator for each solution: what a measurement does to the strapdown."""
