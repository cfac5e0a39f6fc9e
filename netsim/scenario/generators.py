"""`[[network.generators]]`: each names a function of `edge_generators`, and its options."""

import inspect
from typing import Annotated, Any

import pandas as pd
from pydantic import ConfigDict, Field

from _epifiles.columns import where
from netsim.errors import InputError
from netsim.io.generated_files import generating
from netsim.scenario.network_files import MatrixFile
from netsim.scenario.reading import Reading
from netsim.scenario.schema import Names, Spec, chosen_call, described, validate
from netsim.scenario.sources import TableFile, match_labels, names_file

_FOR_BOTH = ("geographic_local", "erdos_renyi", "barabasi_albert", "small_world", "groups")
FOR_PEOPLE = (*_FOR_BOTH, "strong_local", "households", "age_structured", "town")
FOR_REGIONS = ("gravity", "radiation", "adjacency", *_FOR_BOTH)
_Column = Annotated[str, described("a column's name in quotes")]


class _ColumnNames(Spec):
    """The options of any generator that name columns."""

    model_config = ConfigDict(extra="ignore")
    by: _Column = "age"
    within: _Column | None = None
    person: _Column = "person"
    group: _Column = "group"
    seats: Names = Field(default_factory=list)


def is_file_name(value: Any) -> bool:
    """Where a column or a file may be named: only a file's name has a full stop."""
    return names_file(value) and (not isinstance(value, str) or "." in value)


def generate_layer(
    entry: dict[str, Any],
    allowed: tuple[str, ...],
    places: pd.DataFrame,
    seed: int,
    reading: Reading,
) -> pd.DataFrame:
    """An entry's table of edges.

    A generator's random stream depends on the seed and the layer's name, so layers are independent
    and editing one leaves the others as they were.
    """
    import edge_generators

    name, options = entry.get("generator"), dict(entry)
    if name not in allowed and name in (*FOR_PEOPLE, *FOR_REGIONS, "like"):
        kind = "populations" if name in FOR_REGIONS else "individuals"
        raise InputError(f'{name!r} is only for kind = "{kind}".')
    functions = {name: getattr(edge_generators, name) for name in allowed}
    function = chosen_call(options, "generator", functions, "places", "regions", "population")
    columns = validate(_ColumnNames, options)
    if "seed" in inspect.signature(function).parameters:
        options.setdefault("seed", seed)
    if "totals" in inspect.signature(function).parameters:
        options.setdefault("totals", "keep")  # they were left out as the places were read
    if is_file_name(options.get("membership")):
        options["membership"] = _membership(options["membership"], columns, places, reading)
    if "matrix" in options:
        options["matrix"] = _matrix(options["matrix"], reading)
    with generating():
        return function(places, **options)


def _membership(file: Any, columns: _ColumnNames, places: pd.DataFrame, reading: Reading) -> Any:
    person, spec = columns.person, validate(TableFile, file)
    table = spec.read(reading, required=[person, columns.group], numbers=columns.seats)
    table[person] = match_labels(
        table[person], places.index, source=where(table, column=person), known_source="the places"
    )
    return table


def _matrix(matrix: Any, reading: Reading) -> Any:
    if names_file(matrix):
        matrix = validate(MatrixFile, matrix).build(reading)
        return matrix if matrix.attrs["labelled"] else matrix.to_numpy()
    return validate(dict[str, dict[str, float]], matrix) if isinstance(matrix, dict) else matrix
