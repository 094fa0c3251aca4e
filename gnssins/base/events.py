"""Things that happen to a navigator, as users see them."""

from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True)
class Event:
    """One row of ``events.csv``.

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
    size: float | None = field(default=None, compare=False)
    size_unit: str | None = field(default=None, compare=False)
