"""Turn a table of coordinates into places."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import geopandas as gpd
import pandas as pd

from edge_generators.checks import GeneratorError, column, listing, numbers

_LONGITUDE, _LATITUDE = ("lon", "long", "lng", "longitude"), ("lat", "latitude")
_X, _Y = ("x", "xloc", "easting", "eastings"), ("y", "yloc", "northing", "northings")
_PLAIN_NUMBER = r"[-+]?(?:(?:0|[1-9]\d{0,14})(?:\.\d+)?|\.\d+)(?:[eE][-+]?\d+)?"
_MAYBE_THOUSANDS = r"[-+]?[1-9]\d{0,2}[,.]\d{3}"
_OTHER_FORMS = "For other layouts and workbooks, pass the DataFrame from `netsim.read_table`."


def simplified(name: object) -> str:
    """A header without its case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", str(name)).casefold()


def header(table: pd.DataFrame, given: str) -> Any:
    """The column called `given`, whatever its case, spaces and underscores."""
    alike = [name for name in table.columns if simplified(name) == simplified(given)]
    return column(table, alike[0] if len(alike) == 1 else given, "the table").name


def points_from_table(
    table: pd.DataFrame, x: str | None, y: str | None, crs: Any
) -> gpd.GeoDataFrame:
    """The table with its two coordinate columns made into points."""
    if (x is None) != (y is None):
        raise GeneratorError("Give both `x` and `y`, or neither.")
    across, up = (header(table, x), header(table, y)) if x and y else _coordinate_columns(table)
    if simplified(across) in _LATITUDE or simplified(up) in _LONGITUDE:
        raise GeneratorError(f"`x` is {across!r} and `y` is {up!r}, but x is the longitude.")
    if crs is None and simplified(across) in _LONGITUDE:
        crs = "EPSG:4326"
    xy = [numbers(table[name], f"The {name!r} of row", signed=True) for name in (across, up)]
    rest = table.drop(columns=[across, up])
    if "geometry" in rest:
        raise GeneratorError("The points need the column name 'geometry'. Rename that column.")
    return gpd.GeoDataFrame(rest, geometry=gpd.points_from_xy(*xy, crs=crs))


def infer_numbers(table: pd.DataFrame, *, except_for: Any) -> pd.DataFrame:
    """Make numeric each text column that holds only plain numbers. Codes like 01001 stay text."""
    table = table.copy()
    for name, values in table.items():
        if name != except_for and pd.api.types.infer_dtype(values) == "string":
            filled = values.where(values != "")
            if filled.dropna().str.fullmatch(_PLAIN_NUMBER).all():
                filled = pd.to_numeric(filled)
            table[name] = filled
    return table


def read_delimited(text: str) -> pd.DataFrame:
    """A CSV-like file as text cells, indexed by row. The header is the row naming coordinates."""
    text = unicodedata.normalize("NFC", text)
    delimiter = max(",;\t|", key=text[:20_000].count)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    trimmed = ([cell.strip() for cell in row] for row in reader)
    rows = {line: row for line, row in enumerate(trimmed, start=1) if any(row)}
    if not rows:
        raise GeneratorError("The file is empty.")
    known = {*_LONGITUDE, *_X}
    lines = list(rows)
    top = next((at for at in lines[:20] if known & set(map(simplified, rows[at]))), lines[0])
    names = rows[top]
    body = {line: row for line, row in rows.items() if line > top}
    for line, row in body.items():
        if any(row[len(names) :]) or any(names[len(row) :]):
            raise GeneratorError(
                f"Row {line} has {len(row)} cells, but the header has {len(names)}. {_OTHER_FORMS}"
            )
        body[line] = (row + [""] * len(names))[: len(names)]
    table = pd.DataFrame(list(body.values()), list(body), names, dtype=str)
    table = table.loc[:, [bool(name) or (cells != "").any() for name, cells in table.items()]]
    for name in table.columns:
        column(table, name, "the header")
    return table if delimiter == "," else _with_decimal_points(table, delimiter)


def decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-32" if content.startswith(codecs.BOM_UTF32_LE) else "utf-16"
    else:
        encoding = "utf-8-sig"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise GeneratorError(f"This is not UTF-8 text. Save it as UTF-8. {_OTHER_FORMS}")
    return text


def _with_decimal_points(table: pd.DataFrame, delimiter: str) -> pd.DataFrame:
    """Rewrite decimal commas, if some number shows that they are not thousands."""
    cells = table.stack()
    commas = cells[cells.str.fullmatch(r"[-+]?\d+,\d+")]
    points = cells[cells.str.fullmatch(r"[-+]?\d+\.\d+")]
    if delimiter == ";" and len(points) and points.str.fullmatch(_MAYBE_THOUSANDS).all():
        raise GeneratorError(
            f"The point in {points.iloc[0]!r} may mark decimals or thousands. {_OTHER_FORMS}"
        )
    if commas.str.fullmatch(_MAYBE_THOUSANDS).all():
        return table
    if len(points):
        raise GeneratorError(
            f"Both {commas.iloc[0]!r} and {points.iloc[0]!r} appear, so the decimal mark is "
            f"unclear. {_OTHER_FORMS}"
        )
    return table.replace(r"^([-+]?\d+),(\d+)$", r"\1.\2", regex=True)


def _coordinate_columns(table: pd.DataFrame) -> tuple[Any, Any]:
    def called(names: Sequence[str]) -> list[Any]:
        return [name for name in table.columns if simplified(name) in names]

    pairs = [
        (across, up)
        for first, second in ((_LONGITUDE, _LATITUDE), (_X, _Y))
        for across in called(first)
        for up in called(second)
    ]
    if len(pairs) != 1:
        raise GeneratorError(
            f"{'Several pairs of' if pairs else 'No two'} columns look like x and y, or lon and "
            f"lat. The columns are {listing(table.columns)}. Name the two with `x` and `y`."
        )
    return pairs[0]
