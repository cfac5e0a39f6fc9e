"""The generator `town`, which makes a scenario's people as well as their layers."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from netsim.errors import InputError, listing
from netsim.io.generated_files import generating
from netsim.scenario.census import PopulationFile
from netsim.scenario.network_files import EdgeFile, MatrixFile, edge_list
from netsim.scenario.problems import under
from netsim.scenario.reading import Reading
from netsim.scenario.schema import chosen_call, validate
from netsim.scenario.sources import TableFile, names_file

if TYPE_CHECKING:
    from edge_generators import Town


def is_town(entry: dict[str, Any]) -> bool:
    return entry.get("generator") == "town"


def generate_town(entry: dict[str, Any], shared: dict[str, Any], reading: Reading) -> "Town":
    """`shared` are the options that `[network]` gives."""
    import edge_generators

    if stray := sorted({"places", "people"} & {*entry}):
        raise InputError(f"{listing(stray)} belongs in [network].")
    if ("ages" in entry) == ("ages" in shared):
        raise InputError("A town needs either `population` in [network], or its own `ages`.")
    options = shared | entry
    town = chosen_call(options, "generator", {"town": edge_generators.town})
    for key, read in _READERS.items():
        if key in entry:
            with under(key):
                options[key] = read(entry[key], reading)
    if names_file(entry.get("ages")):
        options.setdefault("totals", "keep")  # they were left out as the file was read
    with generating():
        return town(**options)


def brief_summary(people: int, layers: list[pd.DataFrame]) -> pd.DataFrame:
    """The columns of `summarise` that need only degrees, for people numbered from 0."""
    rows = {}
    for edges in layers:
        degree = np.bincount(edges["source"], minlength=people)
        degree += np.bincount(edges["target"], minlength=people)
        rows[edges["layer"].cat.categories[0]] = {
            "edges": len(edges),
            "weight": edges["weight"].sum(),
            "mean_degree": degree.mean(),
            "sd_degree": degree.std(),
            "max_degree": degree.max(),
            "isolated": (degree == 0).sum(),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("layer")


def _ages(given: Any, reading: Reading) -> Any:
    return validate(PopulationFile, given).build(reading) if names_file(given) else given


def _sizes(given: Any, reading: Reading) -> Any:
    if isinstance(given, str):
        return reading.locate(given)
    return validate(TableFile, given).read(reading, rest="infer") if names_file(given) else given


def _lookup(given: Any, reading: Reading) -> Any:
    return validate(TableFile, given).read(reading) if names_file(given) else given


def _flows(given: Any, reading: Reading) -> pd.DataFrame:
    form = list[list[Any]] if isinstance(given, list) else EdgeFile
    flows = edge_list(validate(form, given), reading, is_flows=True)
    table = flows.table
    if not flows.directed:
        back = table.rename(columns={"source": "target", "target": "source"})
        table = pd.concat([table, back[back["source"] != back["target"]]], ignore_index=True)
    return table


def _matrices(given: Any, reading: Reading) -> Any:
    """A matrix, or one for each layer."""
    if names_file(given):
        return validate(MatrixFile, given).build(reading)
    if isinstance(given, dict):
        return {name: _matrices(value, reading) for name, value in given.items()}
    return given


_READERS = {
    "ages": _ages,
    "household_sizes": _sizes,
    "within": _lookup,
    "commuting": _flows,
    "survey": _matrices,
    "community": _matrices,
}
