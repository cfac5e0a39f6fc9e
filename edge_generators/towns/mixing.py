"""Each layer's mixing by age, beside a survey's."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from _epifiles.ages import band_labels
from _epifiles.errors import InputError, listing, unknown
from _epifiles.pieces import pieces
from _epifiles.typed_tables import as_text
from edge_generators.checks import numbers
from edge_generators.summaries import EVERY_LAYER
from edge_generators.towns.inputs import OLDEST, is_path, years_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LAYERS = ("household", "school", "work", "care_home", "community")
FIVE_YEARS = list(range(0, 80, 5))
_PANELS_IN_ROW = 4
_OTHER_NAMES = {"home": "household", "other": "community"}


def read_contacts(matrix: Any, option: str, lowest: Mapping[str, int]) -> pd.DataFrame:
    """A contact matrix, labelled by the lowest age of each band.

    Args:
        lowest: The lowest age of each of the census's groups, whose names the matrix may use.
    """
    if is_path(matrix):
        raise InputError(f"`{option}` must be a matrix. Read the file with `netsim.read_matrix`.")
    if isinstance(matrix, Mapping):
        matrix = pd.DataFrame.from_dict(dict(matrix), orient="index")
    elif not isinstance(matrix, pd.DataFrame):
        matrix = pd.DataFrame(np.array(matrix, dtype=object, ndmin=2))
    size, rows = len(matrix), [as_text(label) for label in matrix.index]
    if matrix.shape != (size, size) or not size:
        raise InputError(f"`{option}` must be a square matrix, not one of shape {matrix.shape}.")
    if {*rows} == {*map(as_text, matrix.columns)} and len({*rows}) == size:
        matrix = matrix.rename(columns=as_text)[rows]
    firsts: list[Any] = [lowest.get(row, (years_of(row) or [None])[0]) for row in rows]
    if rows == [str(at) for at in range(size)] and size < 60:
        if not 14 <= size <= 21:
            raise InputError(
                f"`{option}` has {size} rows and no labels, so its ages are not known. Label its "
                'rows and columns, like "0-17".'
            )
        firsts = list(range(0, 5 * size, 5))
    if None in firsts or len({*firsts}) < size:
        raise InputError(f'`{option}` needs distinct ages like "0-17", not {listing(rows)}.')
    cells = [numbers(v, f"In `{option}`, column {k!r}, row") for k, v in matrix.items()]
    return pd.DataFrame(np.array(cells).T, firsts, firsts).sort_index().sort_index(axis=1)


def read_survey(survey: Any, lowest: Mapping[str, int]) -> dict[str, pd.DataFrame]:
    """A matrix for some of the layers, or for all of them together."""
    if survey is None:
        return {}
    known = (*LAYERS, EVERY_LAYER)
    if not isinstance(survey, Mapping) or all(as_text(k) in lowest or years_of(k) for k in survey):
        survey = {EVERY_LAYER: survey}
    for name in survey:
        if _OTHER_NAMES.get(name, name) not in known:
            raise unknown("layer", name, known, "`survey`")
    return {
        _OTHER_NAMES.get(name, name): read_contacts(matrix, f"survey[{name!r}]", lowest)
        for name, matrix in survey.items()
    }


def band_of(age: np.ndarray, lowest: Any) -> np.ndarray:
    """The last band has no upper limit. Those below the first are in band -1."""
    return (np.searchsorted(lowest, np.arange(OLDEST + 1), side="right") - 1).astype(np.int8)[age]


def contacts_by_year(age: np.ndarray, edges: pd.DataFrame) -> np.ndarray:
    """The total weight of the edges from each year of age to each other."""
    size, totals = OLDEST + 1, np.zeros((OLDEST + 1) ** 2)
    source, target, weight = (edges[name].to_numpy() for name in ("source", "target", "weight"))
    for rows in pieces(len(edges)):
        totals += np.bincount(age[source[rows]] * size + age[target[rows]], weight[rows], size**2)
    return totals.reshape(size, size) + totals.reshape(size, size).T


def side_by_side(
    age: np.ndarray, layers: Mapping[str, pd.DataFrame], survey: Mapping[str, pd.DataFrame]
) -> pd.DataFrame:
    """A row for each layer and pair of bands. A layer with no survey has the first one's bands."""
    totals = {name: contacts_by_year(age, edges) for name, edges in layers.items()}
    totals[EVERY_LAYER] = np.sum([*totals.values()], axis=0)
    usual = next((matrix.index.tolist() for matrix in survey.values()), FIVE_YEARS)
    people, parts = np.bincount(age, minlength=OLDEST + 1), {}
    for name, by_year in totals.items():
        lowest = survey[name].index.tolist() if name in survey else usual
        member = band_of(np.arange(OLDEST + 1), lowest) == np.arange(len(lowest))[:, None]
        sizes = (member @ people).repeat(len(lowest))
        town = (member @ by_year @ member.T).ravel() / np.where(sizes, sizes, np.nan)
        seen = survey[name].to_numpy().ravel() if name in survey else np.nan
        pairs = pd.MultiIndex.from_product([band_labels(lowest)] * 2, names=["age", "contact_age"])
        parts[name] = pd.DataFrame({"people": sizes, "town": town, "survey": seen}, pairs)
    return pd.concat(parts, names=["layer"]).reset_index()


def summary(mixing: pd.DataFrame) -> pd.DataFrame:
    """For each layer: contacts per person, the share within a band, and how alike the two are."""
    rows = {}
    for name, part in mixing[mixing["people"] > 0].groupby("layer", sort=False):
        is_own = part["age"] == part["contact_age"]
        ends = part[["town", "survey"]].mul(part["people"], axis=0)
        total = ends.sum(min_count=1)
        share = ends / total.where(total > 0)
        contacts, own = total / part["people"][is_own].sum(), share[is_own].sum(min_count=1)
        rows[name] = {
            "contacts": contacts["town"],
            "survey_contacts": contacts["survey"],
            "same_age": own["town"],
            "survey_same_age": own["survey"],
            "overlap": share.min(axis=1, skipna=False).sum(min_count=1),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("layer")


def figure(mixing: pd.DataFrame) -> "Figure":
    """A panel for each layer, with the survey's matrix to its right, on the same scale."""
    from matplotlib.colors import PowerNorm
    from matplotlib.figure import Figure

    panels: list[Any] = []
    for name, part in mixing.groupby("layer", sort=False):
        sources = ["town", "survey"] if part["survey"].notna().any() else ["town"]
        if len(panels) % _PANELS_IN_ROW + len(sources) > _PANELS_IN_ROW:
            panels.append(None)
        scale = PowerNorm(0.5, 0, part[sources].max().max() or 1)
        panels += [(f"{name}: {source}", part, source, scale) for source in sources]
    rows = -(-len(panels) // _PANELS_IN_ROW)
    drawn = Figure(figsize=(3.6 * _PANELS_IN_ROW, 3.1 * rows + 0.4), layout="constrained")
    for at, panel in enumerate(panels, start=1):
        if panel is None:
            continue
        title, part, source, scale = panel
        ax, bands = drawn.add_subplot(rows, _PANELS_IN_ROW, at), part["age"].unique().tolist()
        cells = part[source].to_numpy().reshape(len(bands), -1)
        drawn.colorbar(ax.imshow(cells.T, origin="lower", norm=scale), ax=ax, shrink=0.8)
        ticks = range(0, len(bands), -(-len(bands) // 6))
        ax.set(title=title, xlabel="age", ylabel="age of the contact")
        ax.set_xticks(ticks, [bands[tick] for tick in ticks], rotation=45, fontsize=8)
        ax.set_yticks(ticks, [bands[tick] for tick in ticks], fontsize=8)
    drawn.suptitle("Contacts a day for each person")
    return drawn
