"""The command line."""

from gnssins.cli.commands import main

__all__ = ["main"]
