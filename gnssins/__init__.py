"""Tightly coupled GNSS/INS navigation with integrity monitoring."""
