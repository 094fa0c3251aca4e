"""Measure gnssins and its peers in one run: ``python benchmarks/run.py [PART]...``.

Needs the extra ``bench``, and a quiet machine with two cores or more. All parts take some minutes.
"""

import os
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import core
import frames
import processes
import replay
import rinex
import serve
from timing import Figure


def _rinex() -> list[Figure]:
    ratios = rinex.ratios(rinex.measure())
    return [Figure(f"RINEX: {name}", ratio, "times") for name, ratio in ratios.items()]


PARTS = {
    "strapdown": core.strapdown,
    "filter": core.whole_run,
    "bank": core.bank,
    "frames": frames.frames,
    "memory": frames.memory,
    "serve": serve.round_trips,
    "serve-memory": serve.memory,
    "scaling": processes.scaling,
    "startup": processes.startup,
    "rinex": _rinex,
    "replay": replay.half_an_hour,
    "long-replay": replay.five_hours,
}


def main() -> None:
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"no part {', '.join(unknown)}: choose from {', '.join(PARTS)}")
    for name in sys.argv[1:] or PARTS:
        print(f"\n{name}")
        for figure in PARTS[name]():
            value = f"{figure.value:.0f}" if figure.value >= 100 else f"{figure.value:.3g}"
            print(f"  {figure.name:66}{value:>8} {figure.unit}", flush=True)


if __name__ == "__main__":
    main()
