"""Save a network as GraphML, CSV, Parquet or a GeoPackage."""

import contextlib
import errno
import json
import os
import warnings
from pathlib import Path

import geopandas as gpd
import networkx as nx
import pandas as pd
import pyarrow.parquet as pq
import shapely
from pyogrio.errors import DataLayerError, DataSourceError, FieldError

from _epifiles.atomic import all_or_nothing
from _epifiles.csv_output import write_csv
from _epifiles.errors import InputError, cannot_write, listing, unknown
from _epifiles.matching import is_numbering
from edge_generators.checks import check_memory
from edge_generators.graphs import node_table, to_graph
from edge_generators.space import coordinates, geometry_of, has_geometry
from edge_generators.tables import Places, combine, labels_of

FORMAT_VERSION = 1
SUFFIXES = (".graphml", ".csv", ".parquet", ".gpkg")


def write(
    path: str | os.PathLike[str], places: Places, *edges: pd.DataFrame, overwrite: bool = False
) -> list[Path]:
    """Save the network in the format that the suffix of `path` names, and return the files.

    ".graphml" and ".gpkg" hold places and edges in one file. With ".csv" and ".parquet", the edges
    go in `path` and the places beside it: "town.csv" has "town-nodes.csv". The ends of directed
    edges are headed `origin` and `destination`. A failure leaves no partial file.
    """
    target = Path(path).expanduser()
    suffix, files = target.suffix.lower(), files_for(target)
    for nodes in files[1:]:
        if os.path.lexists(nodes) and not (target.exists() and _is_node_file(nodes)):
            raise InputError(
                f"{nodes} exists, and is not the node file of a network in {target.name}. Move "
                "it, or choose another name."
            )
    for file in files:
        if file.exists() and not overwrite:
            raise InputError(f"{file} exists. Choose another name, or pass `overwrite=True`.")
    labels = labels_of(places)
    if labels.dtype == object and (alike := labels.astype(str).duplicated(keep=False)).any():
        raise InputError(f"The labels {listing(labels[alike])} would be written alike.")
    try:
        with all_or_nothing(target.parent) as folder:
            drafts = [folder / file.name for file in files]
            if suffix == ".graphml":
                _write_graphml(drafts[0], to_graph(places, *edges))
            else:
                writer = {".csv": _write_csv, ".parquet": _write_parquet}.get(suffix, _write_gpkg)
                writer(drafts, places, *combine(labels, edges))
    except OSError as error:
        raise cannot_write(target, error) from None
    return files


def files_for(path: Path) -> list[Path]:
    """The files that `write` makes for this path."""
    suffix = path.suffix.lower()
    if suffix not in SUFFIXES:
        raise unknown("format", suffix, SUFFIXES, str(path))
    return [path, path.with_stem(f"{path.stem}-nodes")] if suffix in SUFFIXES[1:3] else [path]


def _is_node_file(path: Path) -> bool:
    """Whether `write` could have made it. The caller names only the edge file beside it."""
    with contextlib.suppress(OSError, ValueError), path.open("rb") as file:
        if path.suffix.lower() == ".csv":
            return path.name in os.listdir(path.parent) and file.read(5) in (b"node,", b"node\n")
        return path.name in os.listdir(path.parent) and pq.read_schema(file).names[:1] == ["node"]
    return False


def _write_graphml(path: Path, graph: nx.Graph) -> None:
    graph.graph["format_version"] = FORMAT_VERSION
    for *_, data in (*graph.nodes(data=True), *graph.edges(data=True)):
        data.update({name: _scalar(value) for name, value in data.items()})
    # Multigraph keys would repeat as edge ids, which GraphML wants to be unique.
    for number, (*_, data) in enumerate(graph.edges(data=True) if graph.is_multigraph() else []):
        data.setdefault("id", f"e{number}")
    nx.write_graphml(graph, path, infer_numeric_types=True, edge_id_from_attribute="id")


def _write_csv(paths: list[Path], places: Places, table: pd.DataFrame, directed: bool) -> None:
    for path, frame in zip(paths, (_edges(places, table, directed), _nodes(places)), strict=True):
        words = frame.select_dtypes(bool).astype("string").apply(lambda flags: flags.str.lower())
        write_csv(frame.assign(**words), path)


def _write_parquet(paths: list[Path], places: Places, table: pd.DataFrame, directed: bool) -> None:
    edges = _edges(places, table, directed)
    edges.attrs = {"format_version": FORMAT_VERSION, "directed": directed}
    edges.to_parquet(paths[0], index=False)
    nodes = _with_geometry(places) if has_geometry(places) else _nodes(places)
    nodes.to_parquet(paths[1], index=False)


def _write_gpkg(paths: list[Path], places: Places, table: pd.DataFrame, directed: bool) -> None:
    check_memory(len(table), "Write Parquet instead.", kind="lines on a map", each=600)
    lines = shapely.linestrings(coordinates(places)[table[["source", "target"]].to_numpy()])
    edges = gpd.GeoDataFrame(_edges(places, table, directed), geometry=lines, crs=places.crs)
    about = {"format_version": str(FORMAT_VERSION)}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")  # plain units are meant
        for name, frame in (("nodes", _with_geometry(places)), ("edges", edges)):
            try:
                frame.to_file(paths[0], layer=name, index=False, metadata=about, FID="gpkg_fid")
            except FieldError as error:
                raise InputError(f"A GeoPackage cannot hold these columns: {error}") from None
            except (DataSourceError, DataLayerError) as error:  # GDAL gives no error number
                raise OSError(errno.ENOSPC, "the disk is full or has failed") from error


def _nodes(places: Places) -> pd.DataFrame:
    return _storable(node_table(places).rename_axis("node").reset_index())


def _with_geometry(places: Places) -> gpd.GeoDataFrame:
    return gpd.GeoDataFrame(_nodes(places), geometry=geometry_of(places).array)


def _edges(places: Places, table: pd.DataFrame, directed: bool) -> pd.DataFrame:
    labels = pd.Index(_storable(labels_of(places).to_frame(name="node"))["node"])
    if not is_numbering(labels):
        table = table.assign(source=labels[table["source"]], target=labels[table["target"]])
    heads = {"source": "origin", "target": "destination"} if directed else {}
    return _storable(table.rename(columns=heads))


def _storable(table: pd.DataFrame) -> pd.DataFrame:
    """The table with text for headers, and for any column of mixed or nested values."""
    table = table.rename(columns=str)
    for name in table.columns[table.dtypes == "object"]:
        values = table[name].infer_objects()
        if values.dtype == object:
            values = values.map(lambda value: str(_scalar(value)), na_action="ignore")
        table[name] = values
    return table


def _scalar(value: object) -> object:
    if isinstance(value, dict | list):
        return json.dumps(value, default=str)
    return value if isinstance(value, str | int | float) else str(value)
