"""Distances that respect the coordinate reference system (CRS)."""

from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pyproj
import shapely
from scipy.spatial import cKDTree

from _epifiles.errors import InputError, listing
from edge_generators.tables import Places, distinct, labels_of

EARTH = pyproj.Geod(ellps="WGS84")
_MEAN_RADIUS = 6_371_008.8
_FAR = 5e6  # metres; up to here, an arc over the chord is within 0.05% of the geodesic
_TOLERATED_DISTORTION = 0.01


def geometry_of(places: Places) -> gpd.GeoSeries:
    """The shapes of the places, indexed by label. Each is present and fits its CRS."""
    if not has_geometry(places):
        raise InputError(
            "These places have no geometry. Make them with `uniform_points`, or pass a table of "
            "coordinates through `read_places`."
        )
    shapes = places.geometry.set_axis(labels_of(places))
    if (absent := (shapes.isna() | shapes.is_empty).to_numpy()).any():
        raise InputError(f"No location is given for {listing(shapes.index[absent])}.")
    if unit := degrees_per_unit(shapes.crs):
        west, south, east, north = (shapes.bounds.to_numpy() * unit).T
        wrong = (south < -90.001) | (north > 90.001) | (west < -360) | (east > 360)
        if wrong.any():
            at = int(wrong.argmax())
            raise InputError(
                f"{listing(shapes.index[[at]])} is at ({west[at]:g}, {north[at]:g}), which is not "
                "a longitude and latitude. Check that the two are not swapped, or give the right "
                "`crs`."
            )
    return shapes


def has_geometry(places: Places) -> bool:
    if isinstance(places, gpd.GeoDataFrame):
        return places.active_geometry_name in places.columns
    return isinstance(places, gpd.GeoSeries)


def degrees_per_unit(crs: pyproj.CRS | None) -> float:
    """0 unless the coordinates are longitudes and latitudes."""
    if crs is None or not crs.is_geographic:
        return 0.0
    return round(float(np.degrees(crs.axis_info[0].unit_conversion_factor)), 12)


def eastward(xy: np.ndarray, unit: float) -> np.ndarray:
    """Longitudes from 0 to 360 degrees, which have no seam at the date line."""
    return np.c_[xy[:, 0] % (360 / unit), xy[:, 1]]


def coordinates(places: Places) -> np.ndarray:
    """x and y of each place in its own CRS. A polygon stands at its centroid."""
    series = geometry_of(places)
    shapes = np.array(series.array)
    extended = shapely.get_type_id(shapes) != shapely.GeometryType.POINT
    if extended.any():
        areas = shapes[extended]
        if unit := degrees_per_unit(series.crs):
            # A region that is cut at the date line has its centroid there, not at Greenwich.
            moved = shapely.transform(areas, lambda xy: eastward(xy, unit))
            areas = np.where(_width(moved) < _width(areas) - 90 / unit, moved, areas)
        shapes[extended] = shapely.centroid(areas)
    xy = shapely.get_coordinates(shapes)
    if not np.isfinite(xy).all():
        bad = series.index[~np.isfinite(xy).all(axis=1)]
        raise InputError(f"The coordinates of {listing(bad)} are not finite numbers.")
    return xy


def _width(shapes: np.ndarray) -> np.ndarray:
    bounds = shapely.bounds(shapes)
    return bounds[:, 2] - bounds[:, 0]


class Space:
    """Places as points whose straight-line distances rank as their true distances do.

    With any CRS, distances are in metres. Longitudes and latitudes, and projections that stretch
    these places by more than 1%, become points in three dimensions on the WGS84 ellipsoid, which
    has no seam at the date line or the poles.
    """

    def __init__(self, places: Places) -> None:
        xy, crs = coordinates(places), places.crs
        self.lonlat: np.ndarray | None = None
        if crs is None:
            self.points = xy
        elif crs.is_geographic or _is_distorted(crs, xy):
            self.lonlat = _to_lonlat(crs, xy)
            self.points = _on_ellipsoid(self.lonlat)
        else:
            self.points = xy * crs.axis_info[0].unit_conversion_factor

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def tree(self) -> cKDTree:
        return kd_tree(self.points)

    def distance(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """The distance between each pair of positions."""
        step = self.points.take(one, axis=0) - self.points.take(other, axis=0)
        chord = np.sqrt(np.einsum("ij,ij->i", step, step))
        if self.lonlat is None:
            return chord
        length = 2 * _MEAN_RADIUS * np.arcsin(np.minimum(chord / (2 * _MEAN_RADIUS), 1))
        if (far := length > _FAR).any():
            length[far] = EARTH.inv(*self.lonlat[one[far]].T, *self.lonlat[other[far]].T)[2]
        return length

    def chord(self, distance: Any) -> Any:
        """The straight line between points that are `distance` apart along the ground."""
        if self.lonlat is None:
            return distance
        return 2 * _MEAN_RADIUS * np.sin(np.minimum(distance / (2 * _MEAN_RADIUS), np.pi / 2))

    def pairs_within(self, radius: float) -> np.ndarray:
        """Each pair of positions no further apart than `radius`, as two columns."""
        if self.lonlat is None or radius <= _FAR:
            return self.tree.query_pairs(self.chord(radius), output_type="ndarray")
        pairs = self.tree.query_pairs(self.chord(radius) * 1.01, output_type="ndarray")
        return pairs[self.distance(*pairs.T) <= radius]

    def count_within(self, radii: np.ndarray) -> np.ndarray:
        """About how many pairs lie within each radius, judged from a sample of the places."""
        size = len(self)
        chosen = np.random.default_rng(0).choice(size, min(size, 500), replace=False)
        sample, chords = self.points[chosen], self.chord(radii)
        if len(radii) == 1:
            found = self.tree.query_ball_point(sample, chords[0], return_length=True).sum()[None]
        else:
            found = kd_tree(sample).count_neighbors(self.tree, chords)
        return (found / max(len(chosen), 1) - 1) * size / 2

    def untied(self, random: np.random.Generator) -> np.ndarray:
        """The points, nudged so that chance, not the order of rows, settles equal distances."""
        reach = max(np.ptp(self.points, axis=0).max(), np.abs(self.points).max() * 1e-2) or 1.0
        return self.points + random.uniform(-1, 1, self.points.shape) * reach * 1e-11


def kd_tree(points: np.ndarray) -> cKDTree:
    return cKDTree(points, balanced_tree=False)


def nearest_others(points: np.ndarray, k: int) -> np.ndarray:
    """The positions of each point's k nearest, itself left out."""
    tree = kd_tree(points)
    found = np.empty((len(points), k + 1), np.int64)
    found[tree.indices] = tree.query(points[tree.indices], k + 1)[1].reshape(-1, k + 1)
    itself = found == np.arange(len(points))[:, None]
    itself[~itself.any(axis=1), -1] = True
    return found[~itself].reshape(-1, k)


def box_corners(points: np.ndarray, bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The low and high corners of each box, which is a run of the points between two bounds."""
    return np.minimum.reduceat(points, bounds[:-1]), np.maximum.reduceat(points, bounds[:-1])


def order_in_boxes(points: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """The order that sorts each box's points along its longest side, ready for cutting it."""
    low, high = box_corners(points, bounds)
    position, bits = np.arange(len(points)), len(points).bit_length()
    box = np.repeat(np.arange(len(low)), np.diff(bounds))
    axis, width = (high - low).argmax(axis=1)[box], (high - low).max(axis=1)
    along = (points[position, axis] - low[box, axis]) / np.where(width, width, 1)[box]
    # Box, distance and position share one integer, so every sorting algorithm gives one order.
    steps = 1 << min(63 - bits - len(low).bit_length(), 30)
    keys = (box * steps + (along * (steps - 1)).astype(np.int64)) << bits | position
    return np.sort(keys) & ((1 << bits) - 1)


def compact_order(points: np.ndarray, sizes: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """An order of the points in which each run is compact, the runs being `sizes` long.

    The runs between two cuts share a patch of the map. It is halved until each has its own.
    """
    order, first_member = np.arange(len(points)), np.r_[0, np.cumsum(sizes)]
    while len(cuts) <= len(sizes):
        moved = order_in_boxes(points, first_member[cuts])
        order, points = order[moved], points.take(moved, axis=0)
        cuts = distinct(np.r_[cuts, (cuts[:-1] + cuts[1:]) // 2])
    return order


def _to_lonlat(crs: pyproj.CRS, xy: np.ndarray) -> np.ndarray:
    if crs.is_geographic:
        return xy * degrees_per_unit(crs)
    base = crs.geodetic_crs or pyproj.CRS("EPSG:4326")
    inverse = pyproj.Transformer.from_crs(crs, base, always_xy=True)
    return np.column_stack(inverse.transform(*xy.T.tolist())) * degrees_per_unit(base)


def _is_distorted(crs: pyproj.CRS, xy: np.ndarray) -> bool:
    """Whether a short step on the map, at the outermost places, is another length on the ground."""
    if not crs.is_projected or not len(xy):
        return False
    start = np.repeat(xy[[*xy.argmin(axis=0), *xy.argmax(axis=0)]], 3, axis=0)
    metre = 1 / crs.axis_info[0].unit_conversion_factor
    steps = np.tile([[1, 0], [0, 1], [0.6, 0.8]], (4, 1)) * metre
    ends = np.hstack(np.split(_to_lonlat(crs, np.vstack([start, start + steps])), 2))
    ground = EARTH.inv(*ends.T)[2]
    return bool(np.isfinite(ground).all() and np.abs(ground - 1).max() > _TOLERATED_DISTORTION)


def _on_ellipsoid(lonlat: np.ndarray) -> np.ndarray:
    lon, lat = np.radians(lonlat).T
    normal = EARTH.a / np.sqrt(1 - EARTH.es * np.sin(lat) ** 2)
    ring = normal * np.cos(lat)
    return np.c_[ring * np.cos(lon), ring * np.sin(lon), normal * (1 - EARTH.es) * np.sin(lat)]
