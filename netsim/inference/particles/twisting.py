"""The twisted proposal, which steers particles towards the counts still to come.

The best proposal draws each leap from its own law times psi(state), the chance of all later data
(Guarniero, Johansen and Lee, 2017). Here log psi is a quadratic, expanded about the likeliest path,
with numbers of events taken as real. That path is found as in the iterative linear-quadratic
regulator: a backward pass expands log psi about the present path, and a forward pass follows the
expansion to a better one. Any twist leaves the filter unbiased, but with a poor one nearly every
estimate is far too low, and a chain never goes there.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from netsim.compiler.reactions import System
from netsim.inference.error_models import (
    BINOMIAL,
    EXACT,
    NORMAL,
    log_observation,
    nearest_report,
    spread_of,
)
from netsim.inference.likelihood.counts import ObservationModel
from netsim.inference.likelihood.events import update_coefficients
from netsim.inference.likelihood.workspace import Workspace, copy_into
from netsim.inference.particles.splitting import (
    LEAP,
    OBSERVE,
    PLACE,
    RESAMPLE,
    RESET,
    SCATTER,
    FilterPlan,
)
from netsim.inference.particles.tau_leaping import best_tilt, bounded, leap_law, move, tilted
from netsim.kernels.jit import inline, kernel, signed, subroutine
from netsim.kernels.records import record
from netsim.kernels.references import pasted, refer

# After a leap of n events from state x, log psi is, up to terms without n,
#     (linear + correction - feedback . x) n - quadratic n^2 / 2.
# Without `correction` that gives the present path again, whose law was tilted by `tilt`.
CONTROL = record(real="linear correction quadratic tilt")
_EXACT_VARIANCE = 0.05
_OFFSET = 0.05  # people: keeps a count's log likelihood finite where the path has nobody
_NUDGE = 1e-5  # the relative step of a finite difference
_SHORTEST = 1e-4  # of the line search's steps


class TwistedProposal(NamedTuple):
    """At a resampling, log psi is gradient . d - d . precision . d / 2, at a distance d from the
    centre. The last centre, gradient and precision are those that the passes work on.
    """

    controls: np.ndarray  # by action
    feedback: np.ndarray  # [action, entry of the state]
    path: np.ndarray  # [action, entry]: the state before it
    predicted: np.ndarray  # by observation, on the path
    centres: np.ndarray  # [resampling, entry]
    gradients: np.ndarray
    precisions: np.ndarray  # [resampling, entry, entry]
    jacobian: np.ndarray  # of one leap's mean, by each entry that it reads


class FilterContext(NamedTuple):
    """All that fitting a twist and filtering read and write, as one argument."""

    system: System
    observed: ObservationModel
    plan: FilterPlan
    work: Workspace
    twist: TwistedProposal
    status: np.void


@pasted
def by_reference(given: FilterContext) -> Any:
    """The same context, in a form that costs nothing to pass on."""
    system, observed, plan = refer(given.system), refer(given.observed), refer(given.plan)
    work, twist = refer(given.work), refer(given.twist)
    return refer(FilterContext(system, observed, plan, work, twist, given.status))


def new_twist(plan: FilterPlan) -> TwistedProposal:
    actions, size = len(plan.actions), len(plan.start)
    kept = np.count_nonzero(plan.actions["kind"] == RESAMPLE) + 1
    return TwistedProposal(
        controls=np.zeros(actions, CONTROL),
        feedback=np.zeros((actions, size)),
        path=np.zeros((actions, size)),
        predicted=np.zeros(len(plan.meters)),
        centres=np.zeros((kept, size)),
        gradients=np.zeros((kept, size)),
        precisions=np.zeros((kept, size, size)),
        jacobian=np.zeros(size),
    )


@inline
def linear_term(twist: TwistedProposal, at: int, state: np.ndarray, step: float) -> float:
    """The coefficient of n in log psi, for the leap `at`, with this share of its correction."""
    total = twist.controls[at]["linear"] + step * twist.controls[at]["correction"]
    for entry, feedback in enumerate(twist.feedback[at]):
        total -= feedback * state[entry]
    return total


@subroutine
def log_psi(twist: TwistedProposal, resampling: int, state: np.ndarray) -> float:
    centre, total = twist.centres[resampling], 0.0
    for entry in range(len(centre)):
        slope, row = twist.gradients[resampling, entry], twist.precisions[resampling, entry]
        for other in range(len(centre)):
            slope -= 0.5 * row[other] * (state[other] - centre[other])
        total += slope * (state[entry] - centre[entry])
    return total


@kernel
def fit_twist(
    given: FilterContext, rounds: int, tolerance: float, blur: float, margin: float
) -> tuple[float, float]:
    """Improve the twist for the working values, until a round would gain less than `tolerance`.

    Returns Laplace's approximation to the log likelihood: -inf if the model refuses the values,
    and NaN on overflow. Also returns what one more round should gain. With no rounds it only finds
    the path that the present controls give.

    Args:
        blur: Tempers the data, by adding a variance of so many times each count.
        margin: Gives each leap the variance of so many more people, which keeps the twist from
            ruling out paths that stray from its own.
    """
    context = by_reference(given)
    if not update_coefficients(context.system, context.work):
        return -np.inf, 0.0
    height, step, gain, narrowing = _forward_pass(context, 0.0, blur), 1.0, np.inf, 0.0
    for left in range(rounds if math.isfinite(height) else 0, 0, -1):
        gain, narrowing = _backward_pass(context, blur, margin)
        if not math.isfinite(height + gain + narrowing):
            return np.nan, np.inf
        if gain < tolerance:
            return height + gain - narrowing, gain
        if left == 1:
            break
        found = _forward_pass(context, step, blur)
        while not found > height and step > _SHORTEST:
            step /= 4
            found = _forward_pass(context, step, blur)
        if not found > height:  # no step helps, so go back to the path as it was
            height = _forward_pass(context, 0.0, blur)
            break
        height, step = found, min(4 * step, 1.0)
    return (height - narrowing if math.isfinite(height) else np.nan), gain


@subroutine
def _forward_pass(context: FilterContext, step: float, blur: float) -> float:
    """Give each leap its twisted mean. Returns the new path's log density, by the saddlepoint."""
    system, plan, work, twist = context.system, context.plan, context.work, context.twist
    state, total = twist.centres[-1], 0.0
    copy_into(plan.start, state)
    for at, action in enumerate(plan.actions):
        copy_into(state, twist.path[at])
        index, control = action["index"], twist.controls[at]
        if action["kind"] in (LEAP, SCATTER):
            mean, excess, most = leap_law(system, plan, work, action, state)
            mean, linear = mean if mean > 0 else 0.0, linear_term(twist, at, state, step)
            tilt = control["tilt"] = best_tilt(mean, excess, linear, control["quadratic"])
            count, _, cumulant = tilted(mean, excess, tilt)
            total += cumulant - tilt * count
            move(plan, index, min(count, most), state)
        elif action["kind"] == OBSERVE:
            count = twist.predicted[index] = state[plan.meters[index]]
            total += _log_smooth(context, context.observed.each[index], count, blur)
        elif action["kind"] == RESET:
            state[index] = 0.0
        elif action["kind"] == PLACE:
            state[-1] = work.values[system.placements[index]["count_at"]]
    return total


@subroutine
def _log_smooth(context: FilterContext, seen: np.void, count: float, blur: float) -> float:
    """An observation's log likelihood, made finite and smooth in a count that need not be whole."""
    error, values = seen["error"], context.work.values
    if error not in (EXACT, NORMAL, BINOMIAL):
        return log_observation(seen, max(count, 0.0) + _OFFSET, values, context.status) / (1 + blur)
    variance = spread_of(seen, values) ** 2 if error == NORMAL else _EXACT_VARIANCE
    if error == BINOMIAL:
        variance += (seen["value"] + 1) * (1 - values[seen["reporting_at"]])
    variance += blur * (abs(seen["value"]) + 1)
    mean = count * values[seen["reporting_at"]]
    miss = nearest_report(seen, mean) - mean
    return -0.5 * (miss * miss / variance + math.log(variance))


@subroutine
def _backward_pass(context: FilterContext, blur: float, margin: float) -> tuple[float, float]:
    """Carry log psi from the end, where it is 0, to the start, and set each leap's control.

    Returns what the corrections should add to the path's log density, and the log of how much the
    data narrow the paths: the determinant in Laplace's approximation.
    """
    plan, twist, gain, narrowing = context.plan, context.twist, 0.0, 0.0
    gradient, precision = twist.gradients[-1], twist.precisions[-1]
    gradient[:], precision[:] = 0.0, 0.0
    for at in range(len(plan.actions) - 1, -1, -1):
        kind, index = plan.actions[at]["kind"], plan.actions[at]["index"]
        if kind in (LEAP, SCATTER):
            gained, narrowed = _integrate_leap(context, at, _linearise_leap(context, at, margin))
            gain, narrowing = gain + gained, narrowing + narrowed
        elif kind == OBSERVE:
            _add_observation(context, index, twist.path[at], blur)
        elif kind == RESAMPLE:
            copy_into(twist.path[at], twist.centres[index])
            copy_into(gradient, twist.gradients[index])
            for entry in range(len(gradient)):
                copy_into(precision[entry], twist.precisions[index, entry])
        else:  # an entry is overwritten, so nothing later depends on what it was
            entry = signed(index) if kind == RESET else len(gradient) - 1
            gradient[entry], precision[entry, :], precision[:, entry] = 0.0, 0.0, 0.0
    return gain, narrowing


@inline
def _add_observation(context: FilterContext, index: int, state: np.ndarray, blur: float) -> None:
    """Add its log likelihood to log psi, by central differences."""
    seen, meter = context.observed.each[index], context.plan.meters[index]
    step = 1e-3 * (max(state[meter], 0.0) + _OFFSET)
    count = max(state[meter], step)
    below = _log_smooth(context, seen, count - step, blur)
    middle = _log_smooth(context, seen, count, blur)
    above = _log_smooth(context, seen, count + step, blur)
    context.twist.gradients[-1, meter] += (above - below) / (2 * step)
    context.twist.precisions[-1, meter, meter] += max(2 * middle - above - below, 0.0) / step**2


@inline
def _linearise_leap(context: FilterContext, at: int, margin: float) -> float:
    """Take its events as normal, with a mean that is linear in the state. Returns the variance."""
    twist, state = context.twist, context.twist.path[at]
    count, variance, cumulant = _tilted_moments(context, at)
    _set_control(context.plan, twist, at, count)
    for place, one in enumerate(_reads(context.plan, at)):
        entry = one["entry"]
        usual, step = state[entry], _NUDGE * (1 + abs(state[entry]))
        state[entry] += step
        nudged_count, _, nudged_cumulant = _tilted_moments(context, at)
        state[entry], twist.jacobian[place] = usual, (nudged_count - count) / step
        twist.gradients[-1, entry] += (nudged_cumulant - cumulant) / step
        variance += margin * abs(twist.jacobian[place])
    return variance


@subroutine
def _tilted_moments(context: FilterContext, at: int) -> tuple[float, float, float]:
    """The mean, variance and cumulant of a leap on the path."""
    plan, twist = context.plan, context.twist
    mean, excess, _ = leap_law(context.system, plan, context.work, plan.actions[at], twist.path[at])
    if not mean > 0:
        return 0.0, 0.0, 0.0
    count, excess, cumulant = tilted(mean, excess, bounded(excess, twist.controls[at]["tilt"]))
    return count, count * (1 + excess), cumulant


@inline
def _set_control(plan: FilterPlan, twist: TwistedProposal, at: int, count: float) -> None:
    """Restrict log psi after a leap to the direction s in which its events move the state.

    Then feedback = precision . s, quadratic = s . feedback and correction = s . gradient - tilt.
    """
    control, feedback, index = twist.controls[at], twist.feedback[at], plan.actions[at]["index"]
    direction = plan.moves[plan.move_start[index] : plan.move_start[index + 1]]
    linear, correction, quadratic = control["tilt"], -control["tilt"], 0.0
    for entry in range(len(feedback)):
        feedback[entry] = 0.0
        for one in direction:
            feedback[entry] += one["amount"] * twist.precisions[-1, one["entry"], entry]
        linear += feedback[entry] * twist.path[at, entry]
    for one in direction:
        correction += one["amount"] * twist.gradients[-1, one["entry"]]
        quadratic += one["amount"] * feedback[one["entry"]]
    control["correction"], control["quadratic"] = correction, max(quadratic, 0.0)
    control["linear"] = linear + control["quadratic"] * count


@inline
def _integrate_leap(context: FilterContext, at: int, variance: float) -> tuple[float, float]:
    """Average psi over a leap's events, which gives psi before it (a Riccati step).

    With feedback f, jacobian j, variance v, quadratic q, correction c and k = 1 / (1 + q v),
        gradient  += k c (j - v f)
        precision += k (j f' + f j' + q j j' - v f f').
    Returns its parts of the gain and the narrowing.
    """
    twist, reads, feedback = context.twist, _reads(context.plan, at), context.twist.feedback[at]
    gradient, precision, jacobian = twist.gradients[-1], twist.precisions[-1], twist.jacobian
    correction, quadratic = twist.controls[at]["correction"], twist.controls[at]["quadratic"]
    kept = 1 / (1 + quadratic * variance)  # the share of a disturbance that the leap cannot undo
    for entry in range(len(feedback)):
        undone, row = variance * kept * feedback[entry], precision[entry]
        gradient[entry] -= undone * correction
        for other in range(len(feedback)):
            row[other] -= undone * feedback[other]
    for place, one in enumerate(reads):
        gradient[one["entry"]] += correction * kept * jacobian[place]
        for other in range(len(feedback)):
            precision[one["entry"], other] += kept * jacobian[place] * feedback[other]
            precision[other, one["entry"]] += kept * jacobian[place] * feedback[other]
    for place, one in enumerate(reads):
        for second, other in enumerate(reads):
            both = jacobian[place] * jacobian[second]
            precision[one["entry"], other["entry"]] += kept * quadratic * both
    return 0.5 * variance * kept * correction**2, -0.5 * math.log(kept)


@pasted
def _reads(plan: FilterPlan, at: int) -> np.ndarray:
    index = plan.actions[at]["index"]
    return plan.reads[plan.read_start[index] : plan.read_start[index + 1]]
