"""Users' labels: matching them across files, and writing them safely."""

import os
import re
import unicodedata
import uuid
from collections.abc import Hashable, Iterable
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from netsim.errors import InputError, near_miss
from netsim.io.files import PathLike
from netsim.io.grids import TEXT
from netsim.io.typed_tables import column_text

_SHOWN = 10
_ROWS_AT_ONCE = 200_000
_NEGATIVE_NUMBER = re.compile(r"-\d*\.?\d+([eE][-+]?\d+)?")


def check_labels(
    labels: Iterable[Hashable],
    known: Iterable[Hashable],
    *,
    source: str,
    known_source: str,
    both_ways: bool = False,
) -> None:
    """Raise one InputError listing the `labels` that are not among `known`, with near misses.

    `source` and `known_source` say where each came from. With `both_ways`, known labels that
    `labels` lacks are listed too.
    """
    ours, theirs = _distinct(labels), _distinct(known)
    problems = [_mismatch(ours, theirs, source, known_source)]
    if both_ways:
        problems.append(_mismatch(theirs, ours, known_source, source))
    if any(problems):
        raise InputError(" ".join([*filter(None, problems), "Spell each label the same in both."]))


def _distinct(labels: Iterable[Hashable]) -> pd.Index:
    if isinstance(labels, pd.Series | pd.Index | np.ndarray):
        return pd.Index(pd.unique(labels), tupleize_cols=False)
    return pd.Index(list(dict.fromkeys(labels)), dtype=object, tupleize_cols=False)


def _mismatch(labels: pd.Index, known: pd.Index, source: str, known_source: str) -> str:
    strays = labels[known.get_indexer(labels) < 0].tolist()
    if not strays:
        return ""
    # A stray most likely stands for a label that nothing else has matched.
    unmatched = known[labels.get_indexer(known) < 0].tolist()
    candidates = {_loosely(label): label for label in [*known[:100_000].tolist(), *unmatched]}
    shown = []
    for label in strays[:_SHOWN]:
        guess = candidates.get(_loosely(label))
        if guess is None and not str(label).isdigit():
            guess = near_miss(label, unmatched) or near_miss(label, known)
        shown.append(repr(label) + ("" if guess is None else f" (did you mean {guess!r}?)"))
    more = f" and {len(strays) - _SHOWN:,} more" if len(strays) > _SHOWN else ""
    count = "1 label is" if len(strays) == 1 else f"{len(strays):,} labels are"
    return f"{source}: {count} not in {known_source}: {', '.join(shown)}{more}."


def _loosely(label: Hashable) -> str:
    """A label without case, accents, punctuation, leading zeros or a trailing '.0'."""
    text = unicodedata.normalize("NFKD", str(label)).casefold().removesuffix(".0")
    return re.sub(r"[\W_]", "", text).lstrip("0")


def write_csv(frame: pd.DataFrame, path: PathLike, *, index: bool = False) -> None:
    """Write UTF-8 CSV, whole or not at all, in which no label can run as a spreadsheet formula.

    Text that starts with =, +, - or @ gets a leading apostrophe, unless it is a negative number.
    """
    frame = frame.reset_index() if index else frame
    target = Path(path)
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex}")
    comma, newline, nothing = (pa.scalar(mark, TEXT) for mark in (",", "\n", ""))
    try:
        with draft.open("wb") as file:
            file.write(",".join(map(_label_cell, frame.columns)).encode() + b"\n")
            for start in range(0, len(frame) if len(frame.columns) else 0, _ROWS_AT_ONCE):
                part = frame.iloc[start : start + _ROWS_AT_ONCE]
                rows = pc.binary_join_element_wise(*(_cells(c) for _, c in part.items()), comma)
                lines = pc.binary_join_element_wise(rows, nothing, newline).combine_chunks()
                whole = pa.LargeListArray.from_arrays([0, len(lines)], lines)
                file.write(pc.binary_join(whole, nothing)[0].as_buffer())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _cells(values: pd.Series) -> pa.ChunkedArray:
    if values.dtype.kind in "iufM":
        return column_text(pa.table([pa.array(values)], names=["values"])["values"])
    codes, labels = pd.factorize(values)
    cells = pa.chunked_array([[*map(_label_cell, labels), ""]], TEXT)
    return cells.take(np.where(codes < 0, len(labels), codes))


def _label_cell(label: object) -> str:
    text = str(label)
    risky = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    if risky and not _NEGATIVE_NUMBER.fullmatch(text):
        text = "'" + text
    # Semicolons and tabs are quoted too, since some spreadsheets split on them.
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text
