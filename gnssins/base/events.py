"""Things that happen to a navigator, as users see them."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Event:
    """One row of ``events.csv``.

    Attributes:
        time_s: When it happened.
        event: What happened, such as ``satellite_excluded``.
        subject: Whom it concerns, such as ``G07`` or ``gyro y``; ``all`` if no one in particular.
    """

    time_s: float
    event: str
    subject: str = "all"
