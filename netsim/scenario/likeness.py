"""A `[network]` that is read from files, and then replaced by a synthetic one like it."""

from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import Field

from netsim.errors import InputError
from netsim.io.generated_files import generating
from netsim.networks.individuals import Individuals
from netsim.networks.layers import DEFAULT_LAYER, Layer
from netsim.scenario.generated import Generated
from netsim.scenario.individuals import IndividualsSpec
from netsim.scenario.problems import under
from netsim.scenario.reading import Reading
from netsim.scenario.schema import Count, Names, Spec, described, validate


class Likeness(Generated):
    """A generated network, with the real one that it is like."""

    real: Individuals


class _LikeEntry(Spec):
    generator: Annotated[Literal["like"], described('"like"')]
    size: Count | None = None
    group: Names = Field(default_factory=list)
    loose: bool = False
    seed: Count | None = None


def is_like(network: dict[str, Any]) -> bool:
    entries = network.get("generators")
    return isinstance(entries, list) and any(
        isinstance(entry, dict) and entry.get("generator") == "like" for entry in entries
    )


class LikeSpec(IndividualsSpec):
    seed: Count = 0
    generators: list[dict[str, Any]]

    def build(self, reading: Reading) -> Individuals:
        entry = self._entry()
        people, edges, directed, layers = self._tables(reading)
        return self._network(*self._like(entry, people, edges, directed), directed, layers)

    def generate(self, reading: Reading) -> Likeness:
        entry = self._entry()
        people, edges, directed, _ = self._tables(reading)
        new_people, new_edges = self._like(entry, people, edges, directed)
        likeness = Likeness(new_people, [new_edges])
        likeness.real = Individuals.from_tables(people, edges, directed=directed, group=self.group)
        return likeness

    def _tables(
        self, reading: Reading
    ) -> tuple[pd.DataFrame, pd.DataFrame, bool, dict[str, Layer]]:
        people, edges, directed, layers = super()._tables(reading)
        return people, edges if self.weighted else edges.assign(weight=1.0), directed, layers

    def _entry(self) -> _LikeEntry:
        if self.well_mixed:
            raise InputError("Well-mixed people have no ties for `like` to follow.")
        if len(self.generators) > 1:
            with under("generators"):
                raise InputError("`like` makes the whole network, so it must be the only one.")
        with under("generators", 0):
            return validate(_LikeEntry, self.generators[0])

    def _like(
        self, entry: _LikeEntry, people: pd.DataFrame, edges: pd.DataFrame, directed: bool
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        import edge_generators

        used = self.group or "group", self.region
        groups = [*entry.group, *(name for name in used if name in people)]
        if "layer" not in edges or edges["layer"].hasnans:
            layer = edges.get("layer", pd.Series(None, edges.index, object))
            edges = edges.assign(layer=layer.astype(object).fillna(DEFAULT_LAYER))
        edges = edges.copy(deep=False)
        edges.attrs = {"directed": directed}
        with under("generators", 0), generating():
            return edge_generators.like(
                (people, edges),
                entry.size,
                group=list(dict.fromkeys(groups)),
                loose=entry.loose,
                seed=self.seed if entry.seed is None else entry.seed,
                as_tables=True,
            )
