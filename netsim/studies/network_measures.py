"""The shape of a network of people: degrees, clustering, path lengths and mixing."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from netsim.networks.individuals import Individuals

MOST_GROUPS = 60
_MOST_CLUSTERED = 20_000  # people whose clustering is worked out
_MOST_SOURCES, _FEWEST_SOURCES = 1_000, 5
_STEPS = 100_000_000  # along edges, for the clustering and again for the paths
_STEPS_AT_ONCE = 5_000_000
_BANDS = 8


class NetworkShape(NamedTuple):
    """Two people are tied if any edge joins them, in either direction and on any day."""

    measures: dict[str, float]
    degrees: np.ndarray  # by degree, the share of people
    clustering: pd.Series  # its mean, by degree, of those sampled
    paths: np.ndarray  # by length, the share of the pairs that any path joins
    layers: pd.DataFrame
    clustering_sample: int
    path_sample: int


def shape_of(people: Individuals, random: np.random.Generator) -> NetworkShape:
    """Clustering and paths are those of a sample of the people, if there are many."""
    source, target, weight, kind = people.edge_arrays()
    size = len(people)
    ties = _ties(source, target, size)
    degree = np.diff(ties.indptr)
    strength = np.bincount(source, weight, size)
    if not people.directed:
        strength += np.bincount(target, weight, size)
    clustering, paths = _clustering(ties, random), _paths(ties, random)
    lengths = paths.counts / max(paths.counts.sum(), 1)
    component = connected_components(ties, connection="strong")[1]  # which needs no transpose
    measures = {
        "people": size,
        "mean_degree": degree.mean(),
        "sd_degree": degree.std(),
        "max_degree": degree.max(),
        "mean_strength": strength.mean(),
        "sd_strength": strength.std(),
        "clustering": clustering.mean(),
        "assortativity": _assortativity(ties, degree.astype(float)),
        "largest_component": np.bincount(component).max() / size,
        "mean_path": lengths @ np.arange(len(lengths)) if lengths.any() else np.nan,
    }
    layers = {}
    for name in people.layers if len(people.layers) > 1 else ():
        own = np.array([each.layer == name for each in people.kinds])[kind]
        part = _ties(source[own], target[own], size)
        layers[name] = {
            "mean_degree": part.nnz / size,
            "mean_strength": weight[own].sum() * (1 if people.directed else 2) / size,
            "clustering": _clustering(part, random).mean(),
        }
    return NetworkShape(
        measures,
        np.bincount(degree) / size,
        clustering.groupby(degree[clustering.index]).mean(),
        lengths,
        pd.DataFrame.from_dict(layers, orient="index"),
        len(clustering),
        paths.sources,
    )


def groups_of(networks: list[Individuals], name: str) -> list[pd.Categorical]:
    """Each network's people in the same groups. Many numbers, such as ages, are put in bands."""
    columns = [each.attribute(name, "`group`") for each in networks]
    values = pd.concat([each.astype(object) for each in columns], ignore_index=True)
    amounts = pd.to_numeric(values, errors="coerce")
    if amounts.count() == values.count() and amounts.nunique() > 2 * _BANDS:
        bounds = np.unique(amounts.quantile(np.arange(_BANDS) / _BANDS, interpolation="lower"))
        names = [f"from {low:g}" for low in bounds]
        groups = pd.cut(amounts, [*bounds, np.inf], right=False, labels=names).array
    else:
        as_numbers = amounts.count() == values.count()  # so that 1, 1.0 and "1" are one group
        codes, found = pd.factorize(amounts if as_numbers else values.map(str, "ignore"), sort=True)
        groups = pd.Categorical.from_codes(codes, [f"{v:.12g}" if as_numbers else v for v in found])
    if groups.isna().any():
        groups = groups.add_categories("(not given)").fillna("(not given)")
    stops = np.cumsum([len(each) for each in networks])
    return [groups[stop - len(each) : stop] for each, stop in zip(networks, stops, strict=True)]


def mixing_of(people: Individuals, groups: pd.Categorical) -> pd.DataFrame:
    """The weight of contact that one person of the row's group has with the column's group."""
    source, target, weight, _ = people.edge_arrays()
    code, names = groups.codes.astype(np.int32), groups.categories
    totals = np.bincount(code[source] * len(names) + code[target], weight, len(names) ** 2)
    square = totals.reshape(len(names), -1)
    contacts = pd.DataFrame(square if people.directed else square + square.T, names, names)
    return contacts.div(np.bincount(code, minlength=len(names)), axis=0)


def telling_attribute(networks: list[Individuals]) -> str | None:
    """Of the attributes that all have, the one by which the first's people most keep together."""
    first, best, most = networks[0], None, -np.inf
    for name in first.attributes:
        if not all(name in each.attributes for each in networks):
            continue
        if not all(map(pd.api.types.is_scalar, first.attributes[name].head(1_000))):
            continue
        (groups,) = groups_of([first], name)
        is_shared = first.attributes[name].nunique() <= len(first) / 2
        if not (is_shared and 1 < len(groups.categories) <= MOST_GROUPS):
            continue
        totals = mixing_of(first, groups).to_numpy() * groups.value_counts().to_numpy()[:, None]
        shares = np.nan_to_num(totals) / max(np.nansum(totals), 1e-300)
        if (excess := np.trace(shares) - shares.sum(axis=0) @ shares.sum(axis=1)) > most:
            best, most = name, excess
    return best


def _ties(source: np.ndarray, target: np.ndarray, size: int) -> scipy.sparse.csr_array:
    once = scipy.sparse.csr_array((np.ones(len(source), bool), (source, target)), (size, size))
    return (once + once.T).astype(float)


def _clustering(ties: scipy.sparse.csr_array, random: np.random.Generator) -> pd.Series:
    """By position: the share of a person's pairs of contacts who are tied, or 0 with no pair."""
    degree = np.diff(ties.indptr).astype(float)
    steps = ties @ degree + 1
    count = int(np.clip(_STEPS / steps.mean(), _MOST_CLUSTERED / 10, _MOST_CLUSTERED))
    chosen = np.sort(random.permutation(len(degree))[:count])
    cuts = np.flatnonzero(np.diff(np.cumsum(steps[chosen]) // _STEPS_AT_ONCE)) + 1
    rows = (ties[some] for some in np.split(chosen, cuts))
    closed = np.concatenate([(each @ ties).multiply(each).sum(axis=1) for each in rows])
    return pd.Series(closed / np.maximum(degree * (degree - 1), 1)[chosen], chosen)


class _PathCounts(NamedTuple):
    counts: np.ndarray  # by length
    sources: int


def _paths(ties: scipy.sparse.csr_array, random: np.random.Generator) -> _PathCounts:
    size = ties.shape[0]
    count = int(np.clip(_STEPS / (ties.nnz + 10 * size), _FEWEST_SOURCES, _MOST_SOURCES))
    tied = np.flatnonzero(np.diff(ties.indptr))
    sources, counts = random.permutation(tied)[:count], np.zeros(size + 1)
    position = np.empty(size, np.int64)
    for source in sources:
        order, parent = breadth_first_order(ties, source)
        position[order] = np.arange(len(order))
        parents, reached, length = position[parent[order[1:]]], 1, 1
        while reached < len(order):  # the next ring is those whose parents are reached already
            beyond = int(parents.searchsorted(reached)) + 1
            counts[length] += beyond - reached
            reached, length = beyond, length + 1
    sample = size if len(sources) == len(tied) else len(sources)
    return _PathCounts(np.trim_zeros(counts, "b"), sample)


def _assortativity(ties: scipy.sparse.csr_array, degree: np.ndarray) -> float:
    """The correlation of the degrees at a tie's two ends."""
    excess = degree - degree @ degree / max(degree.sum(), 1)
    spread = degree @ excess**2
    return float(excess @ (ties @ excess) / spread) if spread > 1e-9 else np.nan
