"""`[network]` with `kind = "individuals"`."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from _epifiles.counting import refuse_repeats
from _epifiles.files import MAX_CELLS, read_bytes
from _epifiles.matching import check_labels
from _epifiles.memory import available_memory
from _epifiles.typed_tables import as_text
from netsim.errors import InputError, listing, warn
from netsim.io.edge_format import EdgeList
from netsim.io.graphs import read_layer_edges
from netsim.networks.individuals import Individuals
from netsim.networks.layers import Layer
from netsim.networks.partnerships import Partnerships
from netsim.scenario.network_files import EdgeFile, EdgeOptions, edge_list, named_nodes
from netsim.scenario.parameters import Parameter
from netsim.scenario.problems import gather, under
from netsim.scenario.reading import Reading
from netsim.scenario.schema import Count, Label, Names, Spec, When, built, chosen, described
from netsim.scenario.sources import TableFile, names_file

_LEAST_BYTES_PER_PERSON = 40
_Attribute = Annotated[str | float, described("a label or a number")]

_SETTINGS = [
    "factor",
    "kernel",
    "weekdays",
    "start",
    "end",
    "repeat",
    "turnover",
    "spare",
    "household",
]
_PARTNERING = ("rate", "duration", "limit", "between", "by", "while_in")


class PeopleFile(TableFile):
    """A `node` column, and any attributes."""

    repeated: Literal["refuse", "first", "last"] = "refuse"
    unlisted: Literal["refuse", "keep", "drop"] = "refuse"


def _rate_form(value: Any) -> Any:
    is_by_class = isinstance(value, dict) and not {"schedule", "file"} & value.keys()
    return dict[str, Parameter] if is_by_class else Parameter


class BirthsSpec(Spec):
    """What a network of people says of those who are born, whether it is read or generated."""

    newborns: dict[str, _Attribute] | None = None
    room: Count | None = None

    def births(self, *labelled: str | None) -> dict[str, Any]:
        """Keywords of `Individuals`. The attributes that are `labelled` hold text."""
        given = self.given("room")
        if self.newborns is not None:
            values = self.newborns.items()
            given["newborns"] = {k: as_text(v) if k in labelled else v for k, v in values}
        return given


class LayerSpec(EdgeOptions):
    """A layer's settings and, unless it is part of `contacts`, its file."""

    file: str | None = None
    factor: Parameter = 1.0
    kernel: str | None = None
    weekdays: Names | None = None
    start: When | None = None
    end: When | None = None
    repeat: int | None = None
    turnover: Parameter = 0.0
    spare: Count | None = None
    household: bool | None = None
    # With these, the layer is partnerships.
    rate: Annotated[Any, chosen(_rate_form)] = None
    duration: Parameter = None
    limit: Count | None = None
    between: dict[str, Any] | None = None
    by: str | None = None
    while_in: Names | None = None

    @property
    def is_partnerships(self) -> bool:
        return bool(self.given(*_PARTNERING))

    def build(self, reading: Reading) -> Layer | None:
        if self.file is None and (options := self.options(reading)):
            raise InputError(f"has {listing(options)}, so it needs a `file` to read.")
        if self.file is not None:
            read_bytes(reading.locate(self.file))
        settings = built(self.given(*_SETTINGS, *_PARTNERING), reading)
        if not self.is_partnerships:
            return Layer(**settings) if settings or not self.file else None
        if not {"rate", "duration"} <= settings.keys():
            raise InputError("is of partnerships, so it needs both `rate` and `duration`.")
        return Partnerships(**settings)


def _people_form(value: Any) -> Any:
    if names_file(value):
        return PeopleFile
    if isinstance(value, list):
        return list[Label]
    return dict[str, Count] if isinstance(value, dict) else Count


def _contacts_form(value: Any) -> Any:
    if isinstance(value, list):
        return list[list[Any]]
    return EdgeFile if isinstance(value, str | dict) else float


class IndividualsSpec(BirthsSpec):
    kind: str
    people: Annotated[Any, chosen(_people_form)] = None
    contacts: Annotated[Any, chosen(_contacts_form)] = None
    layers: dict[str, LayerSpec] = Field(default_factory=dict)
    node_id: str | None = None
    well_mixed: bool = False
    group: str | None = None
    region: str | None = None
    defaults: dict[str, _Attribute] = Field(default_factory=dict)
    weighted: bool = True
    collapse: Literal["sum", "independent"] | None = None

    def build(self, reading: Reading) -> Individuals:
        if self.well_mixed:
            return self._well_mixed(reading)
        return self._network(*self._tables(reading))

    def _tables(
        self, reading: Reading
    ) -> tuple[pd.DataFrame, pd.DataFrame, bool, dict[str, Layer]]:
        """The people, the edges, whether those are directed, and the layers' settings."""
        if isinstance(self.contacts, float):
            raise InputError("A number of `contacts` needs well_mixed = true. Or name a file.")
        files = [name for name, layer in self.layers.items() if layer.file]
        pairs_up = self.people and any(layer.is_partnerships for layer in self.layers.values())
        if (self.contacts is None) == (not files) and (files or not pairs_up):
            raise InputError(
                "needs exactly one of `contacts`, a `file` for each layer, and well_mixed = true."
            )
        if self.node_id is not None and not files:
            raise InputError("`node_id` here joins layer files. Put it inside `contacts`.")
        steps = {"people": self._people, "contacts": self._contacts, "layers": self._layers}
        people, contacts, (layers, edges) = gather(steps, reading).values()
        edges = edges or contacts or edge_list([], reading, is_flows=False)
        unlisted = self.people.unlisted if isinstance(self.people, PeopleFile) else None
        people, table = _joined(people, edges, unlisted)
        return self._completed(people), table, edges.directed, layers

    def _well_mixed(self, reading: Reading) -> Individuals:
        if stray := self.given("layers", "node_id", "region", "weighted", "collapse"):
            raise InputError(f"Well-mixed people have no use for {listing(stray)}.")
        if self.people is None or not isinstance(self.contacts, float | None):
            raise InputError("well_mixed needs `people`, and `contacts` as a number a day.")
        with under("people"):
            people = self._people(reading)
        return Individuals.well_mixed(
            self._completed(people), group=self.group, **self.given("contacts"), **self._births
        )

    def _network(
        self, people: pd.DataFrame, edges: pd.DataFrame, directed: bool, layers: dict[str, Layer]
    ) -> Individuals:
        network = Individuals.from_tables(
            people,
            edges,
            directed=directed,
            group=self.group,
            region=self.region,
            weight="weight" if self.weighted else None,
            layers=layers,
            **self._births,
        )
        if self.collapse is None:
            return network
        if layers:
            raise InputError(
                f"`collapse` would lose the settings of the layer(s) {listing(layers)}. Remove one."
            )
        graph = network.collapse(self.collapse)
        return Individuals(graph, group=self.group, region=self.region, **self._births)

    @property
    def _births(self) -> dict[str, Any]:
        return self.births(self.group or "group", self.region)

    def _people(self, reading: Reading) -> pd.DataFrame | None:
        """Attributes, indexed by label."""
        given = self.people
        if given is None:
            return None
        if isinstance(given, list):
            return pd.DataFrame(index=pd.Index(map(as_text, given)))
        if isinstance(given, PeopleFile):
            return self._people_table(given, reading)
        sizes = given if isinstance(given, dict) else {None: given}
        if not 0 < (total := sum(sizes.values())) <= MAX_CELLS:
            raise InputError(f"must come to from 1 to {MAX_CELLS:,} people, not {total:,}.")
        # In a container, running out would kill the process without a word.
        if (needed := total * _LEAST_BYTES_PER_PERSON) > available_memory():
            raise MemoryError(f"{total:,} people need over {needed / 1e9:,.1f} GB")
        people = pd.DataFrame(index=pd.RangeIndex(total))
        if isinstance(given, dict):
            people[self.group or "group"] = np.repeat(list(given), list(given.values()))
        return people if self.well_mixed else people.set_axis(people.index.astype(str))

    def _people_table(self, spec: PeopleFile, reading: Reading) -> pd.DataFrame:
        labels = [self.group or "group", *filter(None, [self.region])]
        table = spec.read(reading, required=["node"], optional=labels, rest="infer")
        if spec.repeated == "refuse":
            fix = 'Give each person one row, or choose with repeated = "first" or "last".'
            refuse_repeats(table, ["node"], fix)
        else:
            table = table.drop_duplicates("node", keep=spec.repeated)
        table = table.set_index("node")
        return table.mask(table == "")

    def _contacts(self, reading: Reading) -> EdgeList | None:
        return None if self.contacts is None else edge_list(self.contacts, reading, is_flows=False)

    def _layers(self, reading: Reading) -> tuple[dict[str, Layer], EdgeList | None]:
        settings = {name: layer for name, layer in built(self.layers, reading).items() if layer}
        files = {
            name: {"path": reading.locate(each.file), **each.options(reading)}
            for name, each in self.layers.items()
            if each.file
        }
        if not files:
            return settings, None
        edges = read_layer_edges(files, node_id=self.node_id)
        # A file with no edges, such as Sunday's classes, makes no layer to give settings to.
        empty = _with_parents(files) - _with_parents(edges.table["layer"].unique())
        settings = {name: layer for name, layer in settings.items() if name not in empty}
        _split_sublayers(edges.table)
        return settings, edges

    def _completed(self, people: pd.DataFrame) -> pd.DataFrame:
        """The attributes with their defaults, and with groups and regions as text."""
        check_labels(
            self.defaults, people.columns, source="defaults", known_source="the attributes"
        )
        people = people.copy()
        for name, value in self.defaults.items():
            people[name] = people[name].astype(object).fillna(value).infer_objects()
        for name in filter(None, (self.group or "group", self.region)):
            if name in people:
                people[name] = people[name].map(as_text, na_action="ignore")
                if (missing := people[name].isna()).any():
                    raise InputError(
                        f"No {name!r} is given for {listing(people.index[missing])}. Give "
                        f'them one, or set defaults = {{ {name} = "unknown" }}.'
                    )
        return people.drop(columns="node", errors="ignore")


def _with_parents(layers: Iterable[str]) -> set[str]:
    return {name for layer in layers for name in (layer, layer.partition("/")[0])}


def _split_sublayers(table: pd.DataFrame) -> None:
    """A file given as "class/monday" is the sublayer monday of the layer class."""
    for name in table["layer"].unique():
        layer, _, sublayer = name.partition("/")
        if sublayer:
            rows = table["layer"] == name
            if "sublayer" in table and table.loc[rows, "sublayer"].notna().any():
                raise InputError(f"{name!r} is a sublayer, so its file cannot have layers too.")
            table["sublayer"] = table.get("sublayer", pd.Series(None, table.index, object))
            table.loc[rows, ["layer", "sublayer"]] = layer, sublayer


def _joined(
    people: pd.DataFrame | None, edges: EdgeList, unlisted: str | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Everyone with their attributes from both sources, of which `people` wins; and the edges."""
    named, table = named_nodes(edges), edges.table
    if people is None:
        return named, table
    if unlisted == "keep":
        people = people.reindex(people.index.append(named.index).unique())
    elif unlisted == "drop":
        table = table[table["source"].isin(people.index) & table["target"].isin(people.index)]
        if len(edges.table) and not len(table):
            warn("No contact is between two of the people listed. Check how they are labelled.")
    else:
        try:
            check_labels(
                named.index, people.index, source=table.attrs["source"], known_source="`people`"
            )
        except InputError as error:
            fix = ' Or, in `people`, set unlisted = "keep" or "drop".' if unlisted else ""
            raise InputError(f"{error}{fix}") from None
    extra = named[named.columns.difference(people.columns, sort=False)]
    return people.join(extra), table
