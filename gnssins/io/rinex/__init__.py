"""RINEX observation and navigation files, and almanacs."""
