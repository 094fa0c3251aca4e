"""A sensor's readings over time, from the files and columns that its keys name."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from pydantic import Field

from gnssins.io.paths import located
from gnssins.io.tables.keys import WHERE, TableKeys, Where
from gnssins.io.tables.layout import counted
from gnssins.io.tables.log import Log, Part
from gnssins.io.tables.log_time import (
    TimeColumn,
    TimeSpan,
    check_overlap,
    order_mend,
    read_times,
    refer_times,
)
from gnssins.io.tables.reader import Column, table_blocks


class SeriesKeys(TableKeys):
    """Where a sensor's log is."""

    file: str = Field(min_length=1, description="The log or a pattern, relative to the scenario")
    time: TimeColumn = Field(description="When each reading was taken")
    where: Where = Field(default_factory=dict, description=WHERE)


def read_log(
    keys: SeriesKeys,
    name: str,
    folder: Path,
    span: TimeSpan,
    columns: Sequence[Column],
    factors: Sequence[float],
    flags: Sequence[Column | None] = (),
) -> Log:
    """The rows of the scenario's table ``name`` as they come, with NaN where a cell is empty."""
    path, time = located(folder, keys.file), keys.time

    def parts() -> Iterator[Part]:
        for table in table_blocks(path, keys, name, keys.where):
            table.check_distinct([time.column, *columns, *filter(None, set(flags))])
            time_s = read_times(table, time, span)
            values = table.numbers(columns, factors, may_lack=True)
            raised = np.zeros((2, len(table)), np.bool_)
            for own, column in zip(raised, flags, strict=False):
                if column is not None:
                    own[:] = np.abs(table.numbers([column], may_lack=True)[0]) > 0
            yield Part(table, time_s, values, raised)

    log = Log(parts(), path, time.label)
    refer_times(log, time, span)
    return log


def read_series(
    keys: SeriesKeys,
    name: str,
    folder: Path,
    span: TimeSpan,
    columns: Sequence[Column],
    factors: Sequence[float],
) -> Log:
    """An aiding sensor's readings, at rising times."""
    log = read_log(keys, name, folder, span, columns, factors)
    if others := log.keep_readings(columns):
        log.warn(f"{log.source}: skipped {counted(others, 'row')} without a reading of {name}")
    log.put_in_order(mend=order_mend(keys.time))
    log.refuse_shared_times()
    check_overlap(log, span, least_share=0)  # it may well serve for a part of the time
    return log
