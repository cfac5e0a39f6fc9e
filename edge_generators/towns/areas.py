"""The census's areas, the larger ones that they lie in, and where their homes stand."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from _epifiles.errors import InputError, listing
from _epifiles.matching import find, label_index
from edge_generators.points import scatter
from edge_generators.reading import read_places
from edge_generators.space import Space, compact_order, coordinates, geometry_of, has_geometry
from edge_generators.towns.inputs import read_lookup
from edge_generators.towns.runs import owners, starts


class Zones(NamedTuple):
    """One way to divide the town: the zone of each area, and the zones' labels."""

    of_area: np.ndarray
    labels: pd.Index

    @classmethod
    def from_column(cls, values: Any) -> "Zones":
        code, labels = pd.factorize(np.asarray(values, object), use_na_sentinel=False)
        return cls(code, label_index(labels))


class Areas:
    """The inhabited areas. Any other table may be for these, or for zones made of them."""

    def __init__(self, labels: pd.Index, others: pd.DataFrame, within: Any) -> None:
        self.labels = labels
        self.known = [Zones(np.arange(len(labels)), labels)]
        """The divisions that the user named, or that a table was found to use."""
        self._possible: list[Zones] = []
        if within is not None:
            lookup = read_lookup(within)
            key, zones, row = self.match(_keys(lookup), "within", only_areas=True)
            self.refuse_absent(zones, row, "`within` has no row for")
            for name, values in lookup.items():
                if name != key:
                    self._add_lookup(values, _keys(lookup)[key], row)
        self.offer(others.loc[labels])

    def _add_lookup(self, values: pd.Series, keys: pd.Index, row: np.ndarray) -> None:
        chosen = values.iloc[row]
        if (lacking := (chosen.isna() | (chosen == "")).to_numpy()).any():
            raise InputError(
                f"`within` gives no {values.name!r} for {listing(self.labels[lacking])}."
            )
        kinds = values.groupby(keys.to_numpy()).transform("nunique").to_numpy()[row]
        if (kinds > 1).any():
            split = listing(self.labels[kinds > 1])
            raise InputError(f"`within` gives more than one {values.name!r} for {split}.")
        self.known.append(Zones.from_column(chosen))

    def offer(self, columns: pd.DataFrame) -> None:
        """Columns with a row for each area, any of which may name larger areas."""
        self._possible += [Zones.from_column(values) for _, values in columns.items()]

    def match(
        self, keys: Mapping[Any, pd.Index], option: str, *, only_areas: bool = False
    ) -> tuple[Any, Zones, np.ndarray]:
        """Which of a table's `keys` fits which division best, and each zone's row, or -1."""
        best, most = None, 0
        for zones in self.known[:1] if only_areas else [*self.known, *self._possible]:
            for name, labels in keys.items():
                row = find(labels, zones.labels, by_spelling=True)
                if (covered := (row[zones.of_area] >= 0).sum()) > most:
                    best, most = (name, zones, row), covered
                if most == len(self.labels):
                    break
            if most == len(self.labels):
                break
        if best is None:
            advice = " If they are larger areas, say which each area lies in with `within`."
            theirs: Any = next((k for k in keys.values() if not isinstance(k, pd.RangeIndex)), [])
            raise InputError(
                f"`{option}` has none of the areas of `ages`, which are {listing(self.labels, 3)}. "
                f"It has {listing(theirs, 3) or 'no labels'}.{advice * (not only_areas)}"
            )
        if not any(best[1] is zones for zones in self.known):
            self.known.append(best[1])
        return best

    @staticmethod
    def refuse_absent(zones: Zones, row: np.ndarray, message: str) -> None:
        if (row < 0).any():
            raise InputError(f"{message} {listing(zones.labels[row < 0])}.")

    def finest_first(self) -> list[np.ndarray]:
        """The zone of each area in each known division, ending with the whole town."""
        divisions = sorted(self.known, key=lambda zones: -len(zones.labels))
        return [*(zones.of_area for zones in divisions), np.zeros(len(self.labels), int)]


class Boundaries:
    """The polygon or point that each area lies in."""

    def __init__(self, places: Any, areas: Areas) -> None:
        places = places if has_geometry(places) else read_places(places)
        if isinstance(places, gpd.GeoSeries):
            places = gpd.GeoDataFrame(geometry=places)
        columns = pd.DataFrame(places).drop(columns=places.active_geometry_name)
        keys = _keys(columns)
        key, self.zones, row = areas.match(keys, "places")
        areas.refuse_absent(self.zones, row, "`places` has no location for")
        if (repeated := keys[key].duplicated(keep=False)[row]).any():
            raise InputError(
                f"`places` has more than one shape for {listing(self.zones.labels[repeated])}. "
                "Merge them, as `GeoDataFrame.dissolve` does."
            )
        self.shapes = geometry_of(places.geometry.iloc[row].set_axis(self.zones.labels))
        areas.offer(columns.iloc[row[self.zones.of_area]])

    def locate(self, homes: np.ndarray, random: np.random.Generator) -> tuple[Any, np.ndarray]:
        """A point for each of the areas' `homes`, and its place in `Space`.

        Areas that share a polygon each take a patch of it.
        """
        zone_of_area = self.zones.of_area
        by_zone = np.argsort(zone_of_area, kind="stable")
        area = np.repeat(by_zone, homes[by_zone])
        zone = zone_of_area[area]
        centres = gpd.points_from_xy(*coordinates(self.shapes).T, crs=self.shapes.crs)
        points = centres.take(zone)
        if (is_inside := (shapely.get_dimensions(self.shapes.to_numpy()) == 2)[zone]).any():
            points[is_inside] = scatter(self.shapes, zone[is_inside], random)
        space = Space(gpd.GeoSeries(points)).points
        cuts = np.r_[0, np.cumsum(np.bincount(zone_of_area))]
        order = compact_order(space, homes[by_zone], cuts)
        # Cutting a polygon into patches sorts its points, which must not sort the homes.
        order = order[np.argsort(area + random.random(len(area)) / 2)]
        return points.take(order), space[order]


def points_in_line(areas: Areas, homes: np.ndarray) -> np.ndarray:
    """Without a map: homes in a row, in which each zone's areas keep the order of the table."""
    order = np.lexsort(areas.finest_first())
    first = np.empty(len(homes), np.int64)
    first[order] = starts(homes[order])
    return (np.arange(homes.sum()) + (first - starts(homes))[owners(homes)])[:, None].astype(float)


def _keys(table: pd.DataFrame) -> dict[Any, pd.Index]:
    """The index, under None, and the columns: any may hold labels. Row numbers are tried last."""
    columns = {
        name: label_index(values) for name, values in table.items() if values.dtype.kind in "iuOUT"
    }
    index = {
        None: table.index if isinstance(table.index, pd.RangeIndex) else label_index(table.index)
    }
    return columns | index if isinstance(table.index, pd.RangeIndex) else index | columns
