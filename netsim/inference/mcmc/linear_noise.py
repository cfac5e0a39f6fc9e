"""The linear noise approximation to the posterior, from which joint updates take their shape.

Time is cut into bins. A reaction's events in a bin are nearly normal, with a variance equal to
their mean, and that mean is linearised about a typical history. So is each observation. Let z be
the change in each reaction's cumulative events at the end of each bin, and x the change in the
unknowns. Then minus twice the log posterior is |A z + B x|^2, with a row for each reaction and bin
and one for each observation, each scaled by its standard deviation. Least squares gives the z that
goes with each x. This only shapes proposals, so its errors cost speed and not accuracy.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import eigh
from scipy.sparse.linalg import splu

from netsim.compiler.reactions import System, change_matrix
from netsim.inference.error_models import BINOMIAL, EXACT, NEGATIVE_BINOMIAL, NORMAL
from netsim.inference.likelihood.compiled_fit import CompiledFit
from netsim.inference.likelihood.counts import feed_matrix
from netsim.inference.likelihood.events import hazard_of, update_coefficients
from netsim.inference.likelihood.unknowns import set_values
from netsim.inference.likelihood.workspace import Workspace, copy_into, new_workspace
from netsim.kernels.jit import kernel
from netsim.kernels.references import refer

_PER_BIN = 4
_STEP = 1e-4
_EXACT_VARIANCE = 1e-7
_FEWEST = 0.2  # events in a bin; fewer would pin its count tighter than whole numbers can follow


class TypicalHistory(NamedTuple):
    edges: np.ndarray  # of the bins, from 0
    events: np.ndarray  # [reaction, edge]: the mean number in the bin that ends there
    seeded: np.ndarray
    points: np.ndarray  # recent coordinates of the unknowns


class Regression(NamedTuple):
    slopes: np.ndarray  # [unknown, reaction, edge]: of z on x; NaN where two bins are one
    directions: np.ndarray  # rows: changes in the unknowns, each one posterior sd long
    variance_ratios: np.ndarray  # along each: the marginal variance over that given the events


def regress_events(fit: CompiledFit, typical: TypicalHistory) -> Regression:
    """How the events go with the unknowns."""
    rows = _event_rows(fit, typical), _observation_rows(fit, typical)
    a = sparse.csr_array(sparse.vstack([by_events for by_events, _ in rows]))
    b = np.vstack([by_unknowns for _, by_unknowns in rows])
    slopes = -splu(sparse.csc_array(a.T @ a)).solve(a.T @ b)
    # The precision of x is that of the residuals; with the events held still, their rows are B's.
    residuals, of_events = b + a @ slopes, rows[0][1]
    held = np.vstack([of_events, residuals[len(of_events) :]])
    # The spread so far stands in for the prior, where the events say little of an unknown.
    prior = np.diag(np.where(b.any(axis=0), 0.05, 1.0) / typical.points.var(axis=0))
    ratios, directions = eigh(held.T @ held + prior, residuals.T @ residuals + prior)
    slopes = slopes.reshape(len(typical.edges) - 1, len(typical.events), -1).T
    slopes = np.pad(slopes, ((0, 0), (0, 0), (1, 0)))
    is_cut = np.isin(typical.edges, fit.observed.exact_cuts)
    slopes[:, ~_kept_edges(typical.events, is_cut)] = np.nan
    return Regression(slopes, directions.T, ratios)


def _event_rows(fit: CompiledFit, typical: TypicalHistory) -> tuple[sparse.csr_array, np.ndarray]:
    """A and B for the events in a bin less their mean. Rows run by bin, then by reaction."""
    system, (edges, events, seeded, points) = fit.system, typical
    work, point, changes = (
        new_workspace(system, fit.values),
        points.mean(axis=0),
        change_matrix(system),
    )
    halfway = (events.cumsum(axis=1) - events / 2)[:, 1:]
    tallies = system.start + seeded @ changes + halfway.T @ changes[: len(events)]
    segments = system.segments["end"].searchsorted((edges[:-1] + edges[1:]) / 2)

    def means(point: np.ndarray, tallies: np.ndarray) -> np.ndarray:
        rates = np.zeros((len(tallies), len(events)))
        set_values(fit.unknowns, point, work.values)
        _propensities(system, work, np.ascontiguousarray(tallies), segments, rates)
        return np.nan_to_num(rates * np.diff(edges)[:, None])

    nudged = [means(point, tallies + _STEP * one) for one in changes[: len(events)].toarray()]
    nudged += [means(point + step, tallies) for step in _STEP * np.eye(len(point))]
    slopes = (np.stack(nudged, axis=2) - means(point, tallies)[..., None]) / _STEP
    by_events, by_unknowns = np.split(slopes, [len(events)], axis=2)  # [bin, reaction, cause]
    at_end, at_start = (sparse.eye_array(halfway.size, k=k) for k in (0, -len(events)))
    feedback = sparse.block_diag(list(map(sparse.csr_array, by_events))) @ (at_end + at_start) / 2
    scale = (events[:, 1:].T.reshape(-1, 1) + _FEWEST) ** -0.5
    return (at_end - at_start - feedback) * scale, -by_unknowns.reshape(-1, len(point)) * scale


def _observation_rows(
    fit: CompiledFit, typical: TypicalHistory
) -> tuple[sparse.csr_array, np.ndarray]:
    """A and B for each observation's mean, which is a count times its reporting factor."""
    seen, (edges, events, seeded, points) = fit.observed.each, typical
    feeds = feed_matrix(fit.observed).T.tocsr()[seen["series"]]
    shares = [
        np.interp(seen["end"], edges, edge) - np.interp(seen["begin"], edges, edge)
        for edge in np.eye(len(edges))[1:]
    ]
    by_events = sparse.hstack([feeds[:, : len(events)] * one[:, None] for one in shares]).tocsr()
    by_events.eliminate_zeros()
    count = seen["start"] + feeds @ seeded + by_events @ events.cumsum(axis=1)[:, 1:].T.ravel()
    steps = np.vstack([np.zeros(points.shape[1]), _STEP * np.eye(points.shape[1])])
    values = np.tile(fit.values, (len(steps), 1))
    for step, row in zip(steps, values, strict=True):
        set_values(fit.unknowns, points.mean(axis=0) + step, row)
    reporting, spread = values[:, seen["reporting_at"]], values[0, seen["spread_at"]]
    by_unknowns = count[:, None] * ((reporting[1:] - reporting[0]).T / _STEP)
    mean = reporting[0] * count.clip(0) + _FEWEST
    binomial = _EXACT_VARIANCE + mean * (1 - reporting[0])
    variance = np.select(
        [seen["error"] == kind for kind in (EXACT, NORMAL, NEGATIVE_BINOMIAL, BINOMIAL)],
        [_EXACT_VARIANCE, spread**2, mean + mean**2 / np.maximum(spread, 1e-9), binomial],
        mean,
    )
    scale = variance[:, None] ** -0.5
    return by_events * reporting[0][:, None] * scale, by_unknowns * scale


def _kept_edges(events: np.ndarray, is_cut: np.ndarray) -> np.ndarray:
    """Bins merge until each is likely to hold events to delete, but not across an exact count."""
    kept = np.tile(is_cut, (len(events), 1))
    for row, own in zip(kept, events, strict=True):
        held = 0.0
        for edge, count in enumerate(own):
            held += count
            to_come = own[edge + 1 : edge + is_cut[edge:].argmax() + 1].sum()
            row[edge] |= min(held, to_come) >= _PER_BIN
            held *= not row[edge]
    return kept


@kernel
def _propensities(
    system: System, work: Workspace, tallies: np.ndarray, segments: np.ndarray, rates: np.ndarray
) -> None:
    tables, scratch = refer(system), refer(work)
    update_coefficients(tables, scratch)
    for row in range(len(tallies)):
        copy_into(tallies[row], work.tally)
        for index, reaction in enumerate(system.reactions[: rates.shape[1]]):
            hazard = hazard_of(tables, scratch, reaction, system.segments[segments[row]])
            rates[row, index] = hazard * work.tally[reaction["at_risk"]]
