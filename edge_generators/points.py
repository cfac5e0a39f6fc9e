"""Scatter people over a square, over polygons, or over regions by their population."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from _epifiles.checks import whole_number
from _epifiles.errors import InputError, listing
from _epifiles.totals import Totals
from edge_generators.census import population_table, whole_people
from edge_generators.checks import Seed, check_memory, random_stream
from edge_generators.space import degrees_per_unit, geometry_of

_BYTES_PER_POINT = 320


def uniform_points(n: int, *, within: Any = None, seed: Seed = None) -> gpd.GeoDataFrame:
    """`n` points, labelled from 0, spread evenly over the unit square or over `within`.

    Args:
        within: Polygons, as a GeoDataFrame, a GeoSeries, a shapely shape or a list of shapes. The
            points take their CRS. In longitude and latitude, they are even on the ground.
    """
    n, random = whole_number("`n`", n), random_stream(seed, "uniform_points")
    check_memory(n, "Ask for fewer.", kind="points", each=_BYTES_PER_POINT)
    if within is None:
        return gpd.GeoDataFrame(geometry=gpd.points_from_xy(*random.random((n, 2)).T))
    shapes = [within] if isinstance(within, shapely.Geometry) else within
    if isinstance(shapes, list | tuple) and all(isinstance(s, shapely.Geometry) for s in shapes):
        shapes = gpd.GeoSeries(shapes)
    if not isinstance(shapes, gpd.GeoSeries | gpd.GeoDataFrame):
        raise InputError(
            f"`within` must be polygons, not {within!r}. Use `read_places` for a file, or "
            "`shapely.box` for a rectangle."
        )
    areas = geometry_of(shapes.geometry.reset_index(drop=True))
    whole = gpd.GeoSeries([areas.make_valid().union_all()], index=["within"], crs=areas.crs)
    return gpd.GeoDataFrame(geometry=scatter(whole, np.zeros(n, int), random))


def population_points(
    regions: gpd.GeoDataFrame,
    *,
    population: Any = "population",
    people: int | None = None,
    totals: Totals = None,
    seed: Seed = None,
) -> gpd.GeoDataFrame:
    """A point for each resident of each polygon, with its `region`, and its `age` if known.

    Args:
        population: A column of `regions` that holds numbers or `{age: number}`; a list of columns,
            one for each age group; or a Series or DataFrame indexed by the regions' labels, or
            with the columns `node`, `population` and perhaps `group`.
        totals: As for `netsim.read_table`. An age group or a region that is a total of others gets
            no people of its own, with a warning.
        people: The total to scale to. Every count is then within one of its exact share.
    """
    random = random_stream(seed, "population_points")
    shapes, sizes = geometry_of(regions), population_table(regions, population, totals)
    counts = whole_people(sizes.to_numpy(), people, random, each=_BYTES_PER_POINT, kind="points")
    cell = np.repeat(np.arange(counts.size), counts.ravel())
    region, age = np.divmod(cell, sizes.shape[1])
    columns = {"region": pd.Categorical.from_codes(region, sizes.index)}
    if list(sizes.columns) != [None]:
        columns["age"] = pd.Categorical.from_codes(age, sizes.columns)
    return gpd.GeoDataFrame(columns, geometry=scatter(shapes, region, random))


def scatter(shapes: gpd.GeoSeries, region: np.ndarray, random: np.random.Generator) -> Any:
    """A uniform point in `shapes[region[i]]` for each i, by way of a triangulation."""
    corners, owner = _triangles(shapes)
    sides = corners[:, 1:] - corners[:, :1]
    size = np.abs(np.linalg.det(sides))
    radians = np.radians(degrees_per_unit(shapes.crs))
    # Ground area shrinks as cos(latitude): propose at a triangle's widest, then thin.
    widest = np.cos(np.clip(0, corners[..., 1].min(1), corners[..., 1].max(1)) * radians)
    totals = np.bincount(owner, size * widest, len(shapes))
    if (flat := totals[region] <= 0).any():
        names = listing(shapes.index[np.unique(region[flat])])
        raise InputError(f"{names} has no area, so nobody can live in it. Give polygons.")
    running = np.cumsum(size * widest / np.where(totals > 0, totals, 1)[owner])
    first = np.searchsorted(owner, np.arange(len(shapes) + 1))
    before = np.r_[0, running][first]
    xy, waiting = np.empty((len(region), 2)), np.arange(len(region))
    while len(waiting):
        home = region[waiting]
        chosen = np.searchsorted(running, before[home] + random.random(len(home)))
        chosen = np.clip(chosen, first[home], first[home + 1] - 1)
        along = random.random((len(home), 2))
        along = np.where(along.sum(axis=1, keepdims=True) > 1, 1 - along, along)
        xy[waiting] = corners[chosen, 0] + np.einsum("ij,ijk->ik", along, sides[chosen])
        rejected = random.random(len(home)) * widest[chosen] > np.cos(xy[waiting, 1] * radians)
        waiting = waiting[rejected]
    return gpd.points_from_xy(*xy.T, crs=shapes.crs)


def _triangles(shapes: gpd.GeoSeries) -> tuple[np.ndarray, np.ndarray]:
    """The corners of triangles that tile the shapes, and the shape that each belongs to."""
    tiled = shapely.constrained_delaunay_triangles(np.asarray(shapes.make_valid().array))
    triangles, owner = shapely.get_parts(tiled, return_index=True)
    return shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3], owner
