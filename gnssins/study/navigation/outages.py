"""Laying outages over a scenario's phases, and changing their length."""

import itertools
import math
from collections.abc import Sequence

from gnssins.base.errors import InputError
from gnssins.sim.settings import Phase
from gnssins.study.navigation.case import last_outage
from gnssins.study.navigation.schema import NavigationSettings
from gnssins.study.results.phases import Span


def with_outages(phases: list[Phase], outages: Sequence[Span], duration_s: float) -> list[Phase]:
    """The phases, with no satellites during the outages and as they were around them."""
    if not outages:
        return phases
    for earlier, later in itertools.pairwise(phases):
        if later.from_s <= earlier.from_s:
            return phases  # to be refused by the flight, under their own numbers
    edges_s = {edge_s for span in outages for edge_s in span if edge_s < duration_s}
    merged = []
    for time_s in sorted(edges_s | {phase.from_s for phase in phases}):
        current = [Phase(from_s=0), *(phase for phase in phases if phase.from_s <= time_s)][-1]
        lost = any(from_s <= time_s < to_s for from_s, to_s in outages)
        without = {"satellites": 0, "doppler": None} if lost else {}
        merged.append(current.model_copy(update={"from_s": time_s, **without}))
    return merged


def with_outage_length(settings: NavigationSettings) -> NavigationSettings:
    """The settings with ``outage_s`` worked into the phases and the last leg."""
    if settings.outage_s is None:
        return settings
    outage = last_outage(settings.phase)
    if outage is None:
        raise InputError("outage_s: there is no outage: add a [[phase]] with satellites = 0")
    from_s, to_s = outage
    if to_s == math.inf and not settings.leg:
        raise InputError("outage_s: the trajectory file's end is fixed: end the outage by a phase")
    end_s = to_s if to_s < math.inf else sum(leg.duration_s for leg in settings.leg)
    change_s = from_s + settings.outage_s - end_s
    phases = [
        phase.model_copy(update={"from_s": phase.from_s + change_s * (phase.from_s >= to_s)})
        for phase in settings.phase
    ]
    legs = list(settings.leg)
    if legs:
        if (last_s := legs[-1].duration_s + change_s) < 0.1:
            raise InputError(
                f"outage_s: {settings.outage_s:g} s would leave nothing of the last leg: "
                "let that leg begin earlier"
            )
        legs[-1] = legs[-1].model_copy(update={"duration_s": last_s})
    return settings.model_copy(update={"phase": phases, "leg": legs})
