"""Running any kind of scenario: sweeps, workers, and the journal from which a study resumes."""
