"""Priors, and the scale of normal scores on which samplers move."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from netsim.checks import is_number, number, positive, whole_number
from netsim.errors import InputError, unknown
from netsim.inference.linked_priors import Hierarchical, RandomWalk
from netsim.inference.pieces import Pieces, from_log_scale, to_log_scale
from netsim.model.parameters import Scalar, Value
from netsim.networks.network import Network
from netsim.results.serialization import describe_distribution

_GRID = 200
_MOST_UNKNOWNS = 20_000
_LEAST_SD = 1e-9


class Link(NamedTuple):
    """On the log scale an unknown is normal about `centre`. Both are numbers or other unknowns."""

    centre: Scalar
    sd: Scalar
    below: float


class Priors:
    """Checked priors, as scalar unknowns. In every array of values, the last axis is the unknown.

    A value's *score* is the standard normal quantile at its prior probability, given the unknowns
    before it. So all priors, bounded, discrete and linked ones too, become one standard normal
    distribution.

    Args:
        days: The last day for which a walk needs a value.
        network: Whose nodes or groups a `Hierarchical` is for. Without it, only checks are made.
        shares: The names that cannot exceed 1.

    Attributes:
        names: The unknowns.
        distributions: Their frozen scipy distributions. For one in `links`, it is only a likeness
            of the marginal, with the right support.
        links: By position, the unknowns that depend on others. Those others come before them here.
        discrete: Which of them take separate values.
        low: The lower end of each one's support; `high` likewise.
        fixed: The entries that were plain numbers.
        pieces: The entries that stand for several unknowns.
        internal: The unknowns that only other priors use, such as the step of a walk.
    """

    def __init__(
        self,
        priors: Mapping[str, Any],
        *,
        days: float = 0,
        network: Network | None = None,
        shares: Collection[str] = (),
    ) -> None:
        if not isinstance(priors, Mapping):
            raise InputError(
                "`priors` must be a mapping such as {'beta': scipy.stats.uniform(0, 1)}, "
                f"not {priors!r}."
            )
        flat = _Flattened(priors, days, network, shares)
        self.fixed, self.pieces, self.internal = flat.fixed, flat.pieces, frozenset(flat.internal)
        self.names = tuple(flat.unknowns)
        if not self.names and not (self.pieces and not days):
            raise InputError("`priors` has no distribution, so there is nothing to fit.")
        self._position: dict[Scalar, int] = {name: at for at, name in enumerate(self.names)}
        given = list(flat.unknowns.values())
        self.links = {at: one for at, one in enumerate(given) if isinstance(one, Link)}
        self._independent = {at: one for at, one in enumerate(given) if at not in self.links}
        likenesses = self._likenesses() if self.links else {}
        self.distributions = tuple(likenesses.get(at, one) for at, one in enumerate(given))
        self.discrete = np.array([hasattr(one, "pmf") for one in self.distributions], bool)
        ends = [one.support() for one in self.distributions]
        self.low, self.high = np.array(ends, float).reshape(-1, 2).T

    def __len__(self) -> int:
        return len(self.names)

    @property
    def composed(self) -> dict[str, Value]:
        """The `Schedule`, `ByNode` or the like, of unknowns, that each entry in `pieces` is."""
        return {name: pieces.value for name, pieces in self.pieces.items()}

    def unknowns_of(self, entry: str) -> list[str]:
        """The unknowns that give an entry its value."""
        periods = self.pieces[entry].names if entry in self.pieces else [[entry]]
        return [str(name) for period in periods for name in period if name in self._position]

    def from_scores(self, scores: np.ndarray) -> np.ndarray:
        tails = special.ndtr(-np.minimum(np.abs(scores), 8.0))
        values = np.empty(np.shape(scores))
        for index, prior in self._independent.items():
            # Each half is read from its own end, where probabilities keep their precision.
            upper, tail, column = scores[..., index] > 0, tails[..., index], values[..., index]
            column[upper], column[~upper] = prior.isf(tail[upper]), prior.ppf(tail[~upper])
        for index, link in self.links.items():
            centre, sd = self._normal(link, values)
            values[..., index] = from_log_scale(centre + sd * scores[..., index], link.below)
        return values

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return self.from_scores(rng.standard_normal((count, len(self))))

    def log_density(self, values: np.ndarray) -> np.ndarray:
        """The log of the joint density, or mass; -inf outside the support."""
        parts = [
            (prior.logpmf if self.discrete[index] else prior.logpdf)(values[..., index])
            for index, prior in self._independent.items()
        ]
        for index, link in self.links.items():
            with np.errstate(all="ignore"):
                value, (centre, sd) = values[..., index], self._normal(link, values)
                score = (to_log_scale(value, link.below) - centre) / sd
                width = math.sqrt(2 * math.pi) * sd * value * (1 - value / link.below)
                own = -(score**2) / 2 - np.log(width)
            parts.append(np.where(np.isfinite(own), own, -np.inf))
        return np.sum(parts, axis=0)

    def _normal(self, link: Link, values: np.ndarray) -> tuple[Any, Any]:
        """The mean and sd of a linked unknown on the log scale."""
        centre, sd = (
            values[..., self._position[one]] if isinstance(one, str) else one for one in link[:2]
        )
        return to_log_scale(centre, link.below), sd

    def _likenesses(self) -> dict[int, Any]:
        """Normal on the log scale, with the quartiles of the marginal."""
        draws, found = self.sample(np.random.default_rng(0), 2_000), {}
        for index, link in self.links.items():
            levels = to_log_scale(draws[:, index], link.below)
            low, mean, high = np.quantile(levels, [0.25, 0.5, 0.75])
            sd = max((high - low) / 1.349, _LEAST_SD)
            if link.below == math.inf:
                found[index] = stats.lognorm(sd, scale=math.exp(mean))
            else:
                shift = (math.log(link.below) - mean) / sd
                found[index] = stats.johnsonsb(shift, 1 / sd, scale=link.below)
        return found

    def describe(self) -> dict[str, str]:
        """Each prior as scipy spells it, or as its link to others."""
        return {
            name: _describe_link(self.links[at]) if at in self.links else describe_distribution(one)
            for at, (name, one) in enumerate(zip(self.names, self.distributions, strict=True))
        }

    def curves(self, draws: np.ndarray) -> pd.DataFrame:
        """Each prior's density over its bulk and around these draws: parameter, value, density."""
        tables = []
        for index, (name, prior) in enumerate(zip(self.names, self.distributions, strict=True)):
            bulk = np.linspace(prior.ppf(0.001), prior.ppf(0.999), _GRID)
            seen = np.linspace(draws[..., index].min(), draws[..., index].max(), _GRID)
            grid = np.union1d(bulk, seen)
            if self.discrete[index]:
                grid = np.unique(prior.ppf(np.clip(prior.cdf(grid), 1e-300, 1)))
            density = prior.pmf(grid) if self.discrete[index] else prior.pdf(grid)
            curve = {"value": grid, "density": density, "discrete": self.discrete[index]}
            tables.append(pd.DataFrame({"parameter": name, **curve}))
        return pd.concat(tables, ignore_index=True)


class _Flattened:
    """The entries of `priors`, turned into scalar unknowns that come after those that they need."""

    def __init__(
        self,
        priors: Mapping[str, Any],
        days: float,
        network: Network | None,
        shares: Collection[str],
    ) -> None:
        self._given, self._days, self._network, self._shares = priors, days, network, shares
        self.unknowns: dict[str, Any] = {}
        self.pieces: dict[str, Pieces] = {}
        self.internal: set[str] = set()
        self.fixed = {
            name: number(f"The fixed value of {name!r}", value)
            for name, value in priors.items()
            if is_number(value)
        }
        for name, prior in priors.items():
            if not isinstance(name, str):
                raise InputError(f"`priors` is keyed by the names of parameters, not by {name!r}.")
            if isinstance(prior, RandomWalk | Hierarchical):
                self._add_linked(name, prior)
            elif name not in self.fixed:
                self.unknowns[name] = _checked(name, prior)

    def _add_linked(self, name: str, prior: RandomWalk | Hierarchical) -> None:
        if not name.isidentifier():
            raise InputError(f"{name!r} cannot be the name of a parameter, so it has no pieces.")
        first = prior.first if isinstance(prior, RandomWalk) else None
        stated = prior.below if prior.below is not None else getattr(first, "below", None)
        listed = isinstance(prior, Hierarchical) and isinstance(prior.by, list | tuple)
        is_share = any(one in self._shares for one in (prior.by if listed else [name]))  # type: ignore[union-attr]
        below = 1.0 if is_share else math.inf
        if stated is not None:
            below = positive(f"`below` of {name!r}", stated)
        if isinstance(prior, RandomWalk):
            self.pieces[name] = self._walk(name, prior, below)
        elif listed:
            link = self._shared_link(name, prior, below)
            for one in prior.by:
                self._add(one, link, name)
        else:
            self.pieces[name] = self._by_label(name, prior, below, "")

    def _walk(self, name: str, walk: RandomWalk, below: float) -> Pieces:
        every = whole_number(f"`every` of {name!r}", walk.every, low=1)
        if isinstance(walk.first, Hierarchical):
            start = self._by_label(name, walk.first, below, "_day_0")
        else:
            first = self._part(name, "first", walk.first, below, f"{name}_day_0")
            start = Pieces([[first]], [name], below=below)
        step = self._part(name, "step", walk.step)
        pieces = replace(start, every=every, step=step).until(self._days)
        for earlier, later in zip(pieces.names, pieces.names[1:], strict=False):
            for centre, piece in zip(earlier, later, strict=True):
                self._add(piece, Link(centre, step, below), name)
        return pieces

    def _by_label(self, name: str, prior: Hierarchical, below: float, suffix: str) -> Pieces:
        link, by, network = self._shared_link(name, prior, below), prior.by, self._network
        if not isinstance(by, str):
            raise InputError(
                f"`by` of {name!r} is {by!r}. Here it must be 'node', 'group' or an attribute."
            )
        if network is None:
            labels = ["each"]
        elif by in ("node", "group"):
            labels = (network.by_node if by == "node" else network.by_group).labels.tolist()
        else:
            labels = network.attribute(by, f"`by` of {name!r}").dropna().unique().tolist()
        if len(labels) < 2 and network is not None:
            raise InputError(
                f"The prior of {name!r} is shared by each {by}, but the network has only one. "
                "Give it a plain distribution."
            )
        stems = [f"{name}_{re.sub('[^A-Za-z0-9]+', '_', str(one)).strip('_')}" for one in labels]
        if len(set(stems)) < len(stems):  # labels that differ only by other characters
            stems = [f"{stem}_{at}" for at, stem in enumerate(stems)]
        for stem in stems:
            self._add(stem + suffix, link, name)
        return Pieces([[stem + suffix for stem in stems]], stems, by, labels, below=below)

    def _shared_link(self, name: str, prior: Hierarchical, below: float) -> Link:
        median = self._part(name, "median", prior.median, below)
        return Link(median, self._part(name, "spread", prior.spread), below)

    def _part(
        self, name: str, role: str, given: Any, below: float = math.inf, piece: str = ""
    ) -> Scalar:
        """The number or the unknown that an argument of a linked prior stands for."""
        what = f"`{role}` of {name!r}"
        own = piece or f"{name}_{role}"
        if is_named := isinstance(given, str):
            if given not in self._given:
                raise unknown("entry of `priors`", given, self._given, what)
            own, given = given, self._given[given]
            self.internal.add(own)
        if is_number(given):
            if positive(what, given) >= below:
                raise InputError(f"{what} is {given:g}, but must be under {below:g}.")
            return float(given)
        if isinstance(given, RandomWalk | Hierarchical):
            raise InputError(f"{what} is a {type(given).__name__}. Give a plain distribution.")
        prior = _checked(own, given)
        if hasattr(prior, "pmf") or prior.support()[0] < 0:
            raise InputError(
                f"{what} is {describe_distribution(prior)}, but must be continuous and positive, "
                "since it is used on the log scale. Use lognorm or halfnorm, for example."
            )
        if prior.support()[1] > below:
            raise InputError(
                f"{what} is {describe_distribution(prior)}, but the value must stay under "
                f"{below:g}. Give a prior that does, such as a beta or a uniform one."
            )
        if is_named:
            self.unknowns[own] = prior
        else:
            self._add(own, prior, name)
            self.internal |= set() if piece else {own}
        return own

    def _add(self, name: Any, prior: Any, entry: str) -> None:
        if not (isinstance(name, str) and name.isidentifier()):
            raise InputError(f"The prior of {entry!r} lists {name!r}, which is not a name.")
        if name in self.unknowns or name in self._given:
            raise InputError(
                f"The prior of {entry!r} has an unknown {name!r}, and so has another entry of "
                "`priors`. Rename one."
            )
        if len(self.unknowns) >= _MOST_UNKNOWNS:
            raise InputError(
                f"The prior of {entry!r} makes over {_MOST_UNKNOWNS:,} unknowns. Use longer "
                "periods, or fewer places."
            )
        self.unknowns[name] = prior


def _describe_link(link: Link) -> str:
    centre, sd = (one if isinstance(one, str) else f"{one:.12g}" for one in link[:2])
    scale = "log scale" if link.below == math.inf else f"scale of log odds under {link.below:g}"
    return f"normal about {centre} with sd {sd}, on the {scale}"


def _checked(name: str, prior: Any) -> Any:
    families = stats.rv_continuous, stats.rv_discrete
    if isinstance(prior, families) and (hasattr(prior, "xk") or type(prior) is stats.rv_histogram):
        prior = prior()  # a table of values has no arguments to freeze
    if not isinstance(getattr(prior, "dist", None), families):
        shown = f"scipy.stats.{prior.name}" if isinstance(prior, families) else repr(prior)
        raise InputError(
            f"The prior of {name!r} is {shown}. Give a scipy.stats distribution with its "
            "arguments, such as scipy.stats.uniform(0, 1), or a number to fix the value."
        )
    with np.errstate(all="ignore"):
        median = prior.median()
    if np.ndim(median) or not np.isfinite(median):
        raise InputError(
            f"The prior of {name!r}, {describe_distribution(prior)}, is not one valid "
            "distribution. Check its arguments: scipy's uniform, for example, takes the lower end "
            "and a positive width."
        )
    return prior
