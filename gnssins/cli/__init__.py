"""The command line."""

from gnssins.cli._commands import main

__all__ = ["main"]
