"""What the simulator needs of a vehicle's true motion."""

from typing import Protocol

from gnssins.base.arrays import Floats


class Trajectory(Protocol):
    """Smooth motion of the pose point from time 0 to ``duration_s``. It can be pickled."""

    @property
    def duration_s(self) -> float: ...

    def states(self, time_s: Floats) -> tuple[Floats, Floats, Floats]:
        """ECEF position (3, n), ECEF velocity (3, n) and body to ECEF (4, n) at n times.

        The position is the integral of the velocity. A quaternion may have either sign.
        """
        ...
