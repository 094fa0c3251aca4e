"""Earth model, gravity, rotations and GPS time."""
