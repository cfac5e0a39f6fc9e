"""Where nodes are: their boundaries, or the coordinates among their attributes."""

import os
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from netsim.errors import InputError, listing, warn
from netsim.io.labels import check_labels
from netsim.networks.network import Network, as_numbers

_DEGREES = (("lon", "lat"), ("longitude", "latitude"), ("lng", "lat"), ("long", "lat"))


def read_boundaries(boundaries: Any, nodes: pd.Index) -> gpd.GeoDataFrame:
    """A row for each node, in their order, from a file, a GeoDataFrame or a GeoSeries.

    The rows are matched by whichever column, or index, holds the nodes' labels.
    """
    table = _table(boundaries)
    labels = [str(label) for label in nodes]
    keys = _key(table, labels)
    table, keys = table[keys.isin(labels)], keys[keys.isin(labels)]
    if (shapeless := ~is_area(table.geometry)).any():
        raise InputError(f"`boundaries` has no polygon for {listing(keys[shapeless])}.")
    if keys.is_unique:
        return table.set_axis(keys).loc[labels]
    return table.set_geometry(table.geometry.make_valid()).dissolve(keys.to_numpy()).loc[labels]


def is_area(shapes: gpd.GeoSeries) -> np.ndarray:
    return (shapes.geom_type.isin(["Polygon", "MultiPolygon"]) & ~shapes.is_empty).to_numpy()


def place_names(attributes: pd.DataFrame) -> list[str] | None:
    """The column, such as `name` or `HBName`, that gives every row a name of its own."""
    for name, column in attributes.items():
        if str(name).lower().endswith("name") and column.notna().all() and column.is_unique:
            return [str(value) for value in column]
    return None


def node_shapes(network: Network) -> gpd.GeoSeries | None:
    """The nodes' `geometry` attribute, if they all have one."""
    if "geometry" not in network.attributes:
        return None
    column = network.attributes["geometry"]
    if not shapely.is_geometry(column.to_numpy()).all():
        return None
    return gpd.GeoSeries(column)


def coordinates(network: Network) -> np.ndarray | None:
    """[node, xy] on a plane, from `x` and `y`, `lon` and `lat`, `geometry` or `pos`."""
    columns = {str(name).lower(): column for name, column in network.attributes.items()}
    for pair in (("x", "y"), *_DEGREES):
        if {*pair} <= columns.keys():
            xy = np.column_stack([as_numbers(columns[name]) for name in pair])
            return _complete(xy if pair == ("x", "y") else _flattened(xy), network)
    if (shapes := node_shapes(network)) is not None:
        centres = shapely.centroid(planar(shapes))
        return _complete(np.column_stack([shapely.get_x(centres), shapely.get_y(centres)]), network)
    if "pos" in columns:
        pairs = [at if np.shape(at) == (2,) else (None, None) for at in columns["pos"]]
        return _complete(
            np.column_stack([as_numbers(v) for v in zip(*pairs, strict=True)]), network
        )
    return None


def planar(shapes: gpd.GeoSeries) -> np.ndarray:
    """Shapes with the same scale north to south as east to west."""
    in_degrees = shapes.crs is not None and shapes.crs.is_geographic
    return shapely.transform(shapes.to_numpy(), _flattened) if in_degrees else shapes.to_numpy()


def _flattened(degrees: np.ndarray) -> np.ndarray:
    east, north = degrees.T
    if np.ptp(east % 360) < np.ptp(east) - 90:  # the region straddles the 180th meridian
        east = east % 360
    middle = (np.fmin.reduce(north) + np.fmax.reduce(north)) / 2
    return np.column_stack([east * np.cos(np.radians(middle)), north])


def _complete(xy: np.ndarray, network: Network) -> np.ndarray | None:
    if (missing := ~np.isfinite(xy).all(axis=1)).any():
        warn(
            f"No coordinates are given for {listing(network.nodes[missing].tolist())}, so the "
            "nodes are placed by their edges instead."
        )
        return None
    return xy


def _table(boundaries: Any) -> gpd.GeoDataFrame:
    if isinstance(boundaries, gpd.GeoSeries):
        return gpd.GeoDataFrame(geometry=boundaries)
    if isinstance(boundaries, str | os.PathLike):
        path = Path(boundaries)
        if not path.exists():
            raise InputError(f"The boundaries file {path} does not exist.")
        try:
            boundaries = (gpd.read_parquet if path.suffix == ".parquet" else gpd.read_file)(path)
        except (RuntimeError, ValueError, OSError, shapely.errors.ShapelyError) as error:
            raise InputError(f"Cannot read boundaries from {path}: {error}") from error
    if not isinstance(boundaries, gpd.GeoDataFrame) or boundaries.active_geometry_name is None:
        raise InputError(
            "`boundaries` must be a GeoDataFrame, or a file of polygons such as GeoJSON. This "
            f"{type(boundaries).__name__} has no geometry."
        )
    return boundaries


def _key(table: gpd.GeoDataFrame, labels: list[str]) -> pd.Series:
    """Each row's label, as text."""
    columns = {name: table[name] for name in table.columns if name != table.geometry.name}
    columns["the index"] = table.index.to_flat_index().to_series(index=table.index)
    texts = {name: column.astype(object).map(str) for name, column in columns.items()}
    found = {name: len({*labels} & {*text}) for name, text in texts.items()}
    whole = [name for name in texts if found[name] == len({*labels})]
    if not whole:
        best = max(found, key=found.__getitem__)
        check_labels(
            labels, texts[best], source="the result", known_source=f"`boundaries` ({best})"
        )
    if isinstance(table.index, pd.RangeIndex):  # mere row numbers serve only as a last resort
        whole = [name for name in whole if name != "the index"] or whole
    if "node" not in whole and any((texts[name] != texts[whole[0]]).any() for name in whole):
        raise InputError(
            f"In `boundaries`, each of {listing(whole)} could hold the nodes' labels. Rename the "
            "right column to 'node'."
        )
    return texts["node" if "node" in whole else whole[0]]
