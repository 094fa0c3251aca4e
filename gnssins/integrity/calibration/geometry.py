"""What a sky's geometry allows: which faults show, which can be told apart, and what they cost."""

import math
from dataclasses import dataclass

import numpy as np

from gnssins.base.arrays import Floats, Records
from gnssins.gnss.satellites import SYSTEM_COUNT
from gnssins.integrity.calibration.bench import Bench
from gnssins.integrity.detectors.residuals import design_element

HARD_TO_SEPARATE = 0.8  # a correlation; the paper marks 0.85 and not 0.75


@dataclass(frozen=True)
class Geometry:
    """For the n ranges of a sky, the baro included.

    Attributes:
        residual_matrix: The paper's S, for ranges divided by their sigmas; (n, n).
        correlation: Of the residuals; zero for a range that cannot be tested; (n, n).
        horizontal_slope: The position error for each metre of a range's fault (equation 6); (n,).
        vertical_slope: Likewise; (n,).
        hdop: The horizontal dilution of precision, for equal ranges.
        vdop: The vertical one.
    """

    residual_matrix: Floats
    correlation: Floats
    horizontal_slope: Floats
    vertical_slope: Floats
    hdop: float
    vdop: float

    @property
    def pdop(self) -> float:
        return math.hypot(self.hdop, self.vdop)

    @property
    def hard_pairs(self) -> list[tuple[int, int]]:
        """The rows of the pairs whose faults are hard to tell apart."""
        rows, columns = np.nonzero(np.triu(np.abs(self.correlation), 1) >= HARD_TO_SEPARATE)
        return list(zip(rows.tolist(), columns.tolist(), strict=True))


def analyze_geometry(bench: Bench) -> Geometry:
    """Raises ``InputError`` for a sky that cannot be tested."""
    bench.require_testable()
    plain = bench.with_raim(detector="snapshot").settled(1)
    ranges: Records = plain.scratch.view(np.recarray)
    weight, sigmas_m = plain.work[0], np.sqrt(ranges.variance)
    common_clock = plain.parameters["common_clock"][0]
    columns = range(SYSTEM_COUNT + 3)
    design = np.array([[design_element(row, k, common_clock) for k in columns] for row in ranges])
    north, east, down = (np.linalg.pinv(design / sigmas_m[:, None]) / sigmas_m)[SYSTEM_COUNT:]
    dilutions = np.linalg.norm(np.linalg.pinv(design)[SYSTEM_COUNT:], axis=1)
    return Geometry(
        residual_matrix=weight * np.outer(sigmas_m, sigmas_m),
        correlation=weight * np.outer(ranges.fault_sigma, ranges.fault_sigma),
        horizontal_slope=np.hypot(north, east),
        vertical_slope=np.abs(down),
        hdop=math.hypot(*dilutions[:2]),
        vdop=float(dilutions[2]),
    )
