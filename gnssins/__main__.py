"""``python -m gnssins``."""

from gnssins.cli import main

if __name__ == "__main__":
    main()
