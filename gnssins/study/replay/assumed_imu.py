"""The IMU errors that a replay's navigators assume, and what the user is told of them."""

from gnssins.base.arrays import Floats
from gnssins.ins.settings import ImuErrors
from gnssins.study.replay.fixes import Fixes
from gnssins.study.replay.imu_figures import excesses


def checked_imu(
    stated: ImuErrors, table: Floats, fixes: Fixes, adapt: bool, name: str
) -> tuple[ImuErrors, list[str]]:
    """The errors to assume for a sample table, and a warning if it is worse than in ``name``."""
    found = excesses(table, fixes.time_s, fixes.speeds_m_s(), fixes.position_ecef_m, stated)
    if not found:
        return stated, []
    # Rounded, so that setting the keys as told gives the same run.
    values = {excess.key: float(f"{excess.value:.2g}") for excess in found}
    figures = ", ".join(
        f"{key} = {values[key]:.10g} ({'at the first rest' if at_rest else 'vibration in motion'}; "
        f"assumed {getattr(stated, key):g})"
        for key, _, at_rest in found
    )
    outcome = (
        "The measured values are used"
        if adapt
        else "With filter.adapt = false the assumed values stay, and the sigmas will be too small"
    )
    warning = f"imu: the log is worse than assumed. {outcome}. Set under [{name}]: {figures}"
    return stated.model_copy(update=values) if adapt else stated, [warning]
