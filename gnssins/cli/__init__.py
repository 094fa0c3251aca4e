"""The command line."""

import sys

__all__ = ["main"]


def main() -> None:
    try:  # the imports too, as Ctrl-C may come while they load
        from gnssins.cli.interrupts import plain_interrupts

        with plain_interrupts():
            from gnssins.cli import commands

            commands.main()
    except KeyboardInterrupt:
        print("gnssins: interrupted", file=sys.stderr)
        sys.exit(1)
