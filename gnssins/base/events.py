"""Things that happen to a navigator, as users see them."""

from dataclasses import InitVar, dataclass
from typing import TYPE_CHECKING, Any


@dataclass(frozen=True)
class Event:
    """One row of ``events.csv``. As a dataclass it has the first three fields alone.

    Attributes:
        time_s: When it happened.
        event: What happened, such as ``satellite_excluded``.
        subject: Whom it concerns, such as ``G07`` or ``gyro y``; ``all`` if no one in particular.
        size: The estimated size of a fault, if the event is about one and that is known.
        size_unit: Such as ``m``, ``m/s``, ``deg/h`` or ``ug``.
    """

    time_s: float
    event: str
    subject: str = "all"
    if TYPE_CHECKING:
        size: float | None = None
        size_unit: str | None = None
    else:
        size: InitVar[float | None] = None
        size_unit: InitVar[str | None] = None

        def __post_init__(self, size: float | None, size_unit: str | None) -> None:
            vars(self).update(size=size, size_unit=size_unit)


def event_values(event: Event) -> dict[str, Any]:
    """All five attributes by name, in the order of the arguments."""
    return dict(vars(event))
