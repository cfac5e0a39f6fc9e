"""The rows that would follow the last of a series."""

import datetime

import numpy as np
import pandas as pd

_RECENT = 28  # rows that set the rhythm
_PATTERN = 14  # days of data that show which weekdays never have a row


def later_rows(
    begin: np.ndarray, end: np.ndarray, last: int, start: datetime.date | None
) -> tuple[np.ndarray, np.ndarray]:
    """When they begin and end, up to day `last`, given those of the data in order."""
    begin, end = np.floor(begin[-_RECENT:]), np.ceil(end[-_RECENT:])
    gaps, lengths = np.diff(end), end - begin
    gaps = gaps[gaps > 0]
    # Gaps and merged corrections only widen the spacing, but a line list may end on a short period.
    usual = gaps[:-1] if len(gaps) > 1 and gaps[-1] < gaps[-2] else gaps
    step = _commonest(usual) if len(gaps) else max(lengths[0] * (begin[0] > 0), 1)
    ends = np.arange(end[-1] + 1, last + 1)
    if start and step >= 28 and len(end) > 1 and _end_months(end, start).all():
        ends = ends[_end_months(ends, start)]
    elif step < 7 and _repeats_weekly(end):
        ends = ends[np.isin(ends % 7, end % 7)]
    else:
        ends = ends[(ends - end[-1]) % step == 0]
    if len(end) > 1 and not begin.any():
        return 0 * ends, ends  # running totals
    follows = (begin[1:] == end[:-1]).all() and lengths.all()
    if follows or (len(end) > 1 and step >= 28 and lengths.min() >= 28):
        return np.append(end[-1], ends)[:-1], ends
    return ends - _commonest(lengths), ends


def _commonest(values: np.ndarray) -> float:
    distinct, counts = np.unique(values, return_counts=True)
    return float(distinct[counts.argmax()])


def _repeats_weekly(end: np.ndarray) -> bool:
    """Whether some weekdays have no row, and the others nearly always have one."""
    days = np.arange(end[0], end[-1] + 1)
    return len(days) >= _PATTERN - 2 and len(end) >= 0.8 * np.isin(days % 7, end % 7).sum()


def _end_months(days: np.ndarray, start: datetime.date) -> np.ndarray:
    return np.asarray(pd.DatetimeIndex(np.datetime64(start) + days.astype("m8[D]")).is_month_end)
