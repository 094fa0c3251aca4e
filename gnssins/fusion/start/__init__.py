"""The filter's first state: given, found at rest, or found in motion."""
