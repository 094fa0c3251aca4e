"""The errors that gnssins raises on purpose."""


class GnssinsError(Exception):
    """Base of every error that gnssins raises on purpose."""


class InputError(GnssinsError, ValueError):
    """A scenario, a file or an argument is wrong. The message names the cause and the mend."""


class NoRecordsError(InputError):
    """A file holds nothing, or a header alone."""


class MeasurementError(InputError):
    """A pose or a measurement was refused. Whatever refused it is unchanged and usable."""


class TimeOrderError(MeasurementError):
    """Time went backwards, was repeated, or lies further back than the allowed latency."""


class ImuGapError(MeasurementError):
    """IMU data is missing for longer than the navigator bridges by itself."""


class PoseJumpError(MeasurementError):
    """A pose does not follow from the one before it, and no reposition was announced."""


class DivergenceError(GnssinsError, ArithmeticError):
    """The solution is no longer a finite position near the Earth."""
