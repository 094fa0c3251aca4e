"""What a filter tells those who carry errors of their own through it."""

from collections.abc import Sequence

from gnssins.base.arrays import Floats, Record, Records


class Follower:
    """Each method stands for one way in which the covariance changes, and is called after it."""

    def follow_prediction(self, step: Record) -> None:
        """The errors have moved by a ``STEP``."""

    def follow_update(self, rows: Records, source: str) -> None:
        """The rows of a source have been taken in, and hold their gains and innovations."""

    def follow_widening(self, states: slice, added: Floats) -> None:
        """The filter has come to doubt these states by so much more."""

    def follow_restart(self, states: slice) -> None:
        """These states are new, dropped or started afresh: their past no longer counts."""

    def follow_switch(self, member: int, replaced: Sequence[int]) -> None:
        """The replaced members have gone on from another one."""

    def follow_correction(self) -> None:
        """The estimate has been changed by other means than an update."""

    def follow_transform(self, matrix: Floats) -> None:
        """The errors have been multiplied by a square matrix over all states."""

    def follow_members(self, members: Sequence[int]) -> None:
        """The members are now these of the earlier ones; a new one repeats the first."""
