"""From a receiver's raw measurements to corrected and weighted observations, and back."""
