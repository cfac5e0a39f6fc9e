"""A `[network]` that is generated from places and a list of generators."""

from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import pandas as pd
from pydantic import Field

from _epifiles.accounts import account_of
from _epifiles.counting import refuse_repeats
from _epifiles.totals import Totals
from _epifiles.typed_tables import as_text
from netsim.errors import InputError, listing
from netsim.io.generated_files import generating
from netsim.networks.individuals import Individuals
from netsim.networks.populations import Populations
from netsim.scenario.census import PopulationFile
from netsim.scenario.generators import FOR_PEOPLE, FOR_REGIONS, generate_layer, is_file_name
from netsim.scenario.individuals import BirthsSpec, LayerSpec
from netsim.scenario.populations import ContactsSpec, matched_mixing
from netsim.scenario.problems import each, under
from netsim.scenario.reading import Reading
from netsim.scenario.schema import Count, Names, Spec, built, chosen, described
from netsim.scenario.sources import TableFile, match_labels, names_file
from netsim.scenario.towns import brief_summary, generate_town, is_town

if TYPE_CHECKING:
    from edge_generators import Town

_MAP_FILES = (".geojson", ".json", ".shp", ".zip", ".gpkg", ".parquet")
_MOST_EDGES_TO_SUMMARISE = 10_000_000  # counting triangles takes far more than making them


class Generated(NamedTuple):
    """The places, an edge table for each layer, and the regions that people were put in."""

    places: pd.DataFrame
    layers: list[pd.DataFrame]
    regions: pd.DataFrame | None = None
    sizes: Any = None  # of populations: the people of each place, by group
    town: "Town | None" = None

    def tables(self) -> list[pd.DataFrame]:
        """The layers. Those of a town alone stay in its one table, which saves copying them."""
        if self.town and len(self.layers) == len(self.town.edges["layer"].cat.categories):
            return [self.town.edges]
        return self.layers

    def edges(self) -> pd.DataFrame:
        """Every layer in one table."""
        if len(tables := self.tables()) == 1:
            return tables[0]
        names = [edges["layer"].cat.categories[0] for edges in tables]
        return pd.concat(
            edges.assign(layer=edges["layer"].cat.set_categories(names)) for edges in tables
        )

    def summary(self) -> pd.DataFrame:
        """That of `summarise`; or, for a large town, only each layer's edges and degrees."""
        import edge_generators

        if not self.town or len(self.town.edges) <= _MOST_EDGES_TO_SUMMARISE:
            return edge_generators.summarise(self.places, *self.layers)
        return brief_summary(len(self.places), self.layers)


class PlacesFile(TableFile):
    """A map file, or any table with coordinates. The options are those of `read_places`."""

    label: str | None = None
    x: str | None = None
    y: str | None = None
    crs: Annotated[str | int, described('a CRS such as "EPSG:27700"')] | None = None
    layer: str | None = None

    def build(self, reading: Reading) -> pd.DataFrame:
        import edge_generators
        from edge_generators.place_tables import LABELS

        path = reading.locate(self.file)
        source: Any = path
        options = self.given("label", "x", "y", "crs", "layer")
        if source.suffix.lower() not in _MAP_FILES:
            labels = [self.label] if self.label else list(LABELS)
            source = self.read(reading, optional=labels, rest="infer")
            if not {*labels} & {*source.columns} and self.label is None:
                source["node"] = range(len(source))
        else:
            options |= self.format_options(reading)
            if source.suffix.lower() == ".shp":
                parts = (source.with_suffix(suffix) for suffix in (".dbf", ".prj"))
                reading.inputs.extend(part for part in parts if part.exists())
        with generating():
            places = edge_generators.read_places(source, **options)
        account_of(str(path)).total("places", len(places))
        return places.set_axis(places.index.map(as_text))


class _GeneratedSpec(Spec):
    kind: str
    seed: Count = 0
    places: PlacesFile | None = None
    population: Annotated[Any, chosen(lambda v: PopulationFile if is_file_name(v) else Names)] = (
        None
    )
    totals: Totals = None
    generators: list[dict[str, Any]]

    def _places(self, reading: Reading) -> pd.DataFrame | None:
        with under("places"):
            return self.places and self.places.build(reading)

    def _sizes(self, regions: pd.DataFrame, reading: Reading) -> pd.DataFrame:
        """The people of each region, by group."""
        from edge_generators.census import population_table

        if not isinstance(self.population, PopulationFile):
            names = self.population or ["population"]
            return population_table(regions, names if names[1:] else names[0], self.totals)
        if self.totals:
            raise InputError("`totals` belongs beside the `file` of `population`.")
        with under("population"):
            table = self.population.build(reading)
        table["node"] = match_labels(
            table["node"], regions.index, source=self.population.file, known_source="the places"
        )
        return population_table(regions, table, "keep")

    def _layers(
        self,
        allowed: tuple[str, ...],
        places: pd.DataFrame,
        reading: Reading,
        town: "Town | None" = None,
    ) -> list[pd.DataFrame]:
        if not self.generators:
            raise InputError("needs at least one of [[network.generators]].")

        def layers_of(entry: dict[str, Any]) -> list[pd.DataFrame]:
            if town and is_town(entry):
                return list(town.layers.values())
            return [generate_layer(entry, allowed, places, self.seed, reading)]

        with under("generators"):
            layers = [edges for made in each(layers_of, self.generators) for edges in made]
            names = pd.Index([edges["layer"].cat.categories[0] for edges in layers])
            if not names.is_unique:
                repeated = listing(names[names.duplicated()].unique())
                raise InputError(f"Two make the layer {repeated}. Give each its own `layer`.")
        return layers


class GeneratedIndividualsSpec(_GeneratedSpec, BirthsSpec):
    people: Annotated[Any, chosen(lambda value: TableFile if names_file(value) else Count)] = None
    group: str | None = None
    region: str | None = None
    layers: dict[str, LayerSpec] = Field(default_factory=dict)

    def generate(self, reading: Reading) -> Generated:
        regions = self._places(reading)
        if town := self._town(regions, reading):
            layers = self._layers(FOR_PEOPLE, town.people, reading, town)
            return Generated(town.people, layers, regions, town=town)
        people = self._people(regions, reading)
        if not len(people):
            raise InputError("`people` must be 1 or more.")
        layers = self._layers(FOR_PEOPLE, people, reading)
        return Generated(people, layers, None if people is regions else regions)

    def build(self, reading: Reading) -> Individuals:
        from edge_generators.graphs import node_table

        if files := [name for name, layer in self.layers.items() if layer.file]:
            raise InputError(f"Generated layers have no `file`, unlike {listing(files)}.")
        with under("layers"):
            settings = built(self.layers, reading)
        generated = self.generate(reading)
        people, edges = node_table(generated.places), generated.edges()
        del generated  # its geometry may be large
        for name in {self.group or "group", self.region} & set(people.columns):
            people[name] = people[name].map(as_text, na_action="ignore")
        return Individuals.from_tables(
            people,
            edges,
            group=self.group,
            region=self.region,
            layers=settings,
            **self.births(self.group or "group", self.region),
        )

    def _town(self, regions: pd.DataFrame | None, reading: Reading) -> "Town | None":
        if not (count := sum(map(is_town, self.generators))):
            return None
        if count > 1 or isinstance(self.people, TableFile):
            raise InputError(
                "A town makes its own people: give one town, and no table of `people`."
            )
        shared = {"places": regions, "seed": self.seed, **self.given("people", "totals")}
        if isinstance(self.population, PopulationFile):
            if self.totals:
                raise InputError("`totals` belongs beside the `file` of `population`.")
            with under("population"):
                shared |= {"ages": self.population.build(reading), "totals": "keep"}
        elif self.population is not None:
            if regions is None:
                raise InputError("`population` names columns, so it needs `places`.")
            shared |= {"ages": self._sizes(regions, reading), "totals": "keep"}
        with under("generators"):
            made = each(
                lambda entry: is_town(entry) and generate_town(entry, shared, reading),
                self.generators,
            )
        return next(town for town in made if town)

    def _people(self, places: Any, reading: Reading) -> pd.DataFrame:
        import edge_generators

        if self.totals and self.population is None:
            raise InputError("`totals` has no use without `population`.")
        if isinstance(self.people, TableFile):
            if stray := self.given("places", "population"):
                raise InputError(f"A table of `people` leaves no use for {listing(stray)}.")
            table = self.people.read(reading, required=["node"], rest="infer")
            refuse_repeats(table, ["node"])
            return table.mask(table == "").set_index("node")
        if places is None and (self.people is None or self.population is not None):
            raise InputError("needs `places`, or else only `people` for the unit square.")
        with generating():
            if self.population is not None:
                sizes = self._sizes(places, reading)
                return edge_generators.population_points(
                    places, population=sizes, people=self.people, totals="keep", seed=self.seed
                )
            if self.people is not None:
                return edge_generators.uniform_points(self.people, within=places, seed=self.seed)
        if not (places.geom_type == "Point").all():
            raise InputError(
                "The `places` are areas, so say who lives in them with `population` or `people`."
            )
        return places


class GeneratedPopulationsSpec(ContactsSpec, _GeneratedSpec):
    places: PlacesFile

    def build(self, reading: Reading) -> Populations:
        from edge_generators.graphs import node_table
        from edge_generators.tables import combine

        places, layers, _, sizes, _ = self.generate(reading)
        nodes, (edges, directed) = node_table(places), combine(places.index, layers)
        nodes = nodes.drop(columns="group", errors="ignore").rename_axis("node").reset_index()
        if list(sizes.columns) != [None]:
            long = sizes.rename_axis(index="node", columns="group").stack().rename("population")
            nodes = long.reset_index().merge(nodes.drop(columns="population"), on="node")
        return Populations.from_tables(
            nodes,
            edges.assign(**{end: places.index[edges[end]] for end in ("source", "target")}),
            matched_mixing(built(self.mixing, reading), nodes),
            directed=directed,
            totals="keep",
            spellings="keep",
            **self.options(built(self.layers, reading), nodes),
        )

    def generate(self, reading: Reading) -> Generated:
        regions: Any = self._places(reading)
        sizes = self._sizes(regions, reading)
        regions = regions.assign(population=sizes.sum(axis=1))
        return Generated(regions, self._layers(FOR_REGIONS, regions, reading), sizes=sizes)
