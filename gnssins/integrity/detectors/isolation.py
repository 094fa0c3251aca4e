"""From each satellite's evidence to a culprit, or to a short list of suspects."""

from gnssins.base.arrays import Record, Records
from gnssins.base.jit import formula
from gnssins.integrity.detectors.records import NOBODY

MOST_SUSPECTS = 4
# For tests that have no margin among their settings: between squared normalized statistics.
LIKELIHOOD_MARGIN = 9.0
_TIE = 1e-6  # evidence that differs by less than this part comes from inseparable satellites


@formula
def accuse(
    monitor: Record, tracks: Records, scratch: Records, margin: float, redundancy: int
) -> None:
    """Rank the tracks by ``evidence``. The first is isolated once it leads by the margin.

    The suspects are the first two, and up to two more that lie within the margin. One redundant
    range shows a fault but not whose it is, so then all are suspects.
    """
    if monitor.isolated:
        return
    first, second = 0.0, 0.0
    monitor.candidate = NOBODY
    for i in range(len(tracks)):
        evidence = scratch[i].evidence
        if evidence > first:
            first, second = evidence, first
            monitor.candidate = i
            monitor.fault_m = scratch[i].fault_m
        elif evidence > second:
            second = evidence
    separable = redundancy > 1 and first - second > _TIE * first
    monitor.lead = first - second if separable else 0.0
    monitor.isolated = monitor.lead > margin
    for i in range(len(tracks)):
        track, now = tracks[i], scratch[i]
        ahead = 0
        for j in range(len(tracks)):
            ahead += scratch[j].evidence > now.evidence + _TIE * first
        close = ahead < MOST_SUSPECTS and first - now.evidence <= margin
        track.suspect = now.trusted and (redundancy <= 1 or ahead < 2 or close)


@formula
def accuse_by_likelihood(
    monitor: Record, tracks: Records, scratch: Records, margin: float, redundancy: int
) -> None:
    """Compare the squared scores, which are twice the logarithms of the likelihood ratios."""
    for i in range(len(tracks)):
        scratch[i].evidence = scratch[i].score * scratch[i].score
    accuse(monitor, tracks, scratch, margin, redundancy)
