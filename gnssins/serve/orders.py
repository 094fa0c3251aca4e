"""What the instructor has ordered. The sensors obey it, and cannot be asked for it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from gnssins.sim.sensors.faults import fault_span
from gnssins.sim.settings import Fault, Phase


class PlacedFault(NamedTuple):
    """A fault, and the time since the first pose from which its own times count."""

    fault: Fault
    zero_s: float = 0.0
    injected: bool = False

    def is_present(self, elapsed_s: float) -> bool:
        from_s, to_s = fault_span(self.fault)
        return from_s <= elapsed_s - self.zero_s < to_s

    def shifted(self, by_s: float = 0.0) -> Fault:
        """The fault on a clock that is ahead of the elapsed time by so much."""
        from_s, to_s, shift_s = self.fault.from_s, self.fault.to_s, self.zero_s + by_s
        times = {"from_s": from_s + shift_s, "to_s": to_s and to_s + shift_s}
        return self.fault.model_copy(update=times)


@dataclass(frozen=True, slots=True)
class Orders:
    """Attributes:
    limit: On the satellites, as in ``Phase.satellites``.
    faults: The scenario's and the injected ones, since they were last cleared.
    """

    jammed: bool = False
    limit: int | tuple[str, ...] | None = None
    faults: tuple[PlacedFault, ...] = ()

    def after_jump(self, jump_s: float) -> Self:
        """Injected faults carry on over a jump in time, and scheduled ones go by the new time."""
        moved = (one._replace(zero_s=one.zero_s + jump_s * one.injected) for one in self.faults)
        return replace(self, faults=tuple(moved))

    def laid_over(self, phase: Phase) -> Phase:
        """What is delivered during a phase of the scenario."""
        wanted, limit = phase.satellites, 0 if self.jammed else self.limit
        if isinstance(wanted, tuple) and isinstance(limit, tuple):
            wanted = tuple(name for name in wanted if name in limit)
        elif limit is not None:
            wanted = limit if wanted is None else min(wanted, limit, key=_count)
        return phase.model_copy(update={"satellites": wanted})

    def as_json(self) -> dict[str, Any]:
        faults = [
            one._asdict() | {"fault": one.fault.model_dump(mode="json", exclude_defaults=True)}
            for one in self.faults
        ]
        return {"jammed": self.jammed, "limit": self.limit, "faults": faults}

    @classmethod
    def from_json(cls, given: dict[str, Any]) -> Self:
        faults = (
            PlacedFault(Fault(**one["fault"]), float(one["zero_s"]), bool(one["injected"]))
            for one in given["faults"]
        )
        return cls(bool(given["jammed"]), checked_limit(given["limit"]), tuple(faults))


def checked_limit(satellites: Any) -> int | tuple[str, ...] | None:
    return Phase(from_s=0, satellites=satellites).satellites


def _count(satellites: int | tuple[str, ...]) -> int:
    return satellites if isinstance(satellites, int) else len(satellites)
