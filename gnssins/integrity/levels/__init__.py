"""Protection levels by solution separation."""
