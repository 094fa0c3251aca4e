"""The command line."""

import sys

from gnssins.cli.interrupts import plain_interrupts

__all__ = ["main"]


def main() -> None:
    try:
        with plain_interrupts():
            from gnssins.cli import commands  # here, as Ctrl-C may come while it loads

            commands.main()
    except KeyboardInterrupt:
        print("gnssins: interrupted", file=sys.stderr)
        sys.exit(1)
