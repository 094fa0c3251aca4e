"""The trajectory that ``[trajectory] file`` names."""

import functools
import os
from collections.abc import Iterator
from contextlib import contextmanager

from gnssins.base.errors import InputError
from gnssins.io.damage import Damage
from gnssins.io.tables.keys import TableKeys
from gnssins.io.tables.poses import is_motion_definition, motion_commands, pose_columns
from gnssins.io.tables.reader import Table
from gnssins.io.text import read_text
from gnssins.sim.motion.commands import commanded_trajectory
from gnssins.sim.motion.recorded import recorded_trajectory
from gnssins.sim.motion.trajectory import Trajectory


def read_trajectory(
    path: str | os.PathLike[str], keys: TableKeys | None = None
) -> tuple[Trajectory, list[tuple[float, float]], list[str]]:
    """Read a table of poses or a gnss-ins-sim motion definition, whichever the file holds.

    Returns:
        The trajectory, whose time 0 is the file's first row; the spans (from_s, to_s) in which
        the file asks for a GNSS outage, in order and apart; and warnings for the user.

    Raises:
        InputError: The file is neither, or no vehicle moves like that.
    """
    trajectory, outages, warnings = _trajectory_in(
        read_text(path), os.fspath(path), keys or TableKeys()
    )
    return trajectory, list(outages), list(warnings)


@functools.lru_cache(maxsize=1)  # the cases of a sweep then share it
def _trajectory_in(
    text: str, path: str, keys: TableKeys
) -> tuple[Trajectory, list[tuple[float, float]], list[str]]:
    if is_motion_definition(text):
        if keys.skip_bad or keys.separator:
            raise InputError(f"{path}: a motion definition takes no skip_bad or separator")
        start, commands, warnings = motion_commands(text, path)
        with _naming(path):
            return *commanded_trajectory(start, commands), warnings
    table = Table(text, path, Damage("trajectory", keys.skip_bad), keys.separator)
    columns = pose_columns(table)
    with _naming(path):
        trajectory, warnings = recorded_trajectory(columns)
    return trajectory, [], table.warnings + [f"{path}: {warning}" for warning in warnings]


@contextmanager
def _naming(path: object) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
