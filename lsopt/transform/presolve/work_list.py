"""Follow forced values from one linear constraint to the next, by a work list.

A constraint in one free variable becomes a bound. A forcing constraint, which holds only with all
its variables on bounds, fixes them. Either is a step, and the new bounds are then announced to the
constraints that the variables enter. Those keep counts, and are read again only when they may give
a step themselves. So the work is linear in the size of the model.

Constraints see only the announced bounds. Those that give the same bound at the same time are then
all steps, and share its multiplier, whether they are on one rank or on several.
"""

import math
from typing import NamedTuple

import numpy as np

from lsopt.arrays import EPSILON, ROUNDING, UNRESOLVED, Floats, Ints, Longs
from lsopt.autodiff.folding import FOUND, Folding, fix
from lsopt.autodiff.linear_form import ERROR, TERMS, VALUE, LinearForms, expand, take_adjoint
from lsopt.core.sparsity import Rows
from lsopt.jit import helper, kernel

UNKNOWN, WATCHED, QUEUED, DONE = range(4)  # UNKNOWN: not known to be linear
COUNTERS = 9
STEPS, QUEUE, FIXED, TIGHTENED, EXPANDED, WORK = range(6)
CONTRADICTIONS, REFUSALS, UNDERFLOWS = range(6, COUNTERS)
TINY = float(np.finfo(float).tiny)  # below this, a number underflows
NEGLIGIBLE = math.sqrt(TINY)  # and below this, its square
# A fixed variable is always announced. Mere tightenings are limited, since each costs its column.
MOST_ANNOUNCEMENTS = 10
# The running slack of a constraint is computed afresh once it has lost all but this share.
SLACK_LEFT = 1e-6


class Variables(NamedTuple):
    shared: int  # the leading ones, which are announced only after the ranks have exchanged them
    lower: Floats
    upper: Floats
    announced_lower: Floats
    announced_upper: Floats
    error: Floats  # a bound on the rounding error in the bounds that steps gave
    scale: Floats  # of the terms from which that error came
    announcements: Ints
    is_tightened: Ints


class Constraints(NamedTuple):
    """Each linear one is its constant plus its coefficients times the variables."""

    lower: Floats
    upper: Floats
    state: Ints
    coefficient: Floats  # by entry of the Jacobian
    coefficient_error: Floats
    constant: Floats
    constant_error: Floats
    terms: Floats  # the sum of the magnitudes of the constant's terms
    length: Ints  # how many free variables it has
    slack: Floats  # by constraint and side: how much of it may go before it is read again
    unbounded: Ints  # and how many variables have no bound toward that side


class Incidence(NamedTuple):
    by_constraint: Rows
    by_variable: Rows
    entry: Ints  # of the Jacobian, for each of its transpose


class Steps(NamedTuple):
    """What postsolve needs. All but the first and the last are by constraint."""

    order: Ints  # the constraints
    side: Floats  # of a forcing constraint: 1 at its upper bound, and -1 at its lower; else 0
    variable: Ints  # of a constraint that became a bound
    low: Floats  # the bounds that it gave
    high: Floats
    coefficient: Floats  # by entry: 0 unless the variable was free at the step


class Lists(NamedTuple):
    counter: Longs
    queue: Ints  # the constraints to be read
    fixed: Ints  # the variables to be announced
    tightened: Ints


class State(NamedTuple):
    tolerance: float  # the largest error of a step, as a share of its scale
    incidence: Incidence
    x: Variables
    c: Constraints
    steps: Steps
    lists: Lists


class _Known(NamedTuple):
    """The part of a constraint that no longer varies."""

    value: float
    error: float
    terms: float
    worst_error: float  # of the least accurate of its variables
    worst_scale: float


@helper
def _push(lists: Lists, items: Ints, counter: int, item: int) -> None:
    items[lists.counter[counter]] = item
    lists.counter[counter] += 1


@helper
def enqueue(c: Constraints, lists: Lists, i: int) -> None:
    c.state[i] = QUEUED
    _push(lists, lists.queue, QUEUE, i)


@helper
def _is_free(x: Variables, j: int) -> bool:
    return bool(x.announced_lower[j] < x.announced_upper[j])


@helper
def _end(x: Variables, j: int, direction: float) -> float:
    """The bound at which direction × x[j] is least."""
    return float(x.announced_lower[j] if direction > 0 else x.announced_upper[j])


@helper
def _list_change(x: Variables, lists: Lists, j: int) -> None:
    if x.lower[j] == x.upper[j]:
        _push(lists, lists.fixed, FIXED, j)
    elif not x.is_tightened[j] and x.announcements[j] < MOST_ANNOUNCEMENTS:
        x.is_tightened[j] = True
        _push(lists, lists.tightened, TIGHTENED, j)


@helper
def _crosses(x: Variables, j: int, low: float, high: float) -> bool:
    """By more than rounding."""
    lower, upper = max(x.lower[j], low), min(x.upper[j], high)
    return bool(lower - upper > UNRESOLVED * abs(upper))


@helper
def _tighten(x: Variables, lists: Lists, j: int, low: float, high: float) -> None:
    lists.counter[CONTRADICTIONS] += _crosses(x, j, low, high)
    lower = min(max(x.lower[j], low), x.upper[j])
    upper = max(min(x.upper[j], high), lower)
    if lower == x.lower[j] and upper == x.upper[j]:
        return
    x.lower[j], x.upper[j] = lower, upper
    if j >= x.shared:
        _list_change(x, lists, j)


@helper
def _known_part(a: Rows, x: Variables, c: Constraints, i: int) -> _Known:
    """Also counts the free variables."""
    value, error, terms = c.constant[i], c.constant_error[i], c.terms[i]
    worst_error = worst_scale = 0.0
    c.length[i] = 0
    for k in range(a.start[i], a.start[i + 1]):
        j, coefficient = a.column[k], c.coefficient[k]
        if _is_free(x, j):
            c.length[i] += coefficient != 0.0
        else:
            value += coefficient * x.lower[j]
            terms += abs(coefficient * x.lower[j])
            error += abs(coefficient) * x.error[j] + c.coefficient_error[k] * abs(x.lower[j])
            if x.error[j] > worst_error:
                worst_error, worst_scale = x.error[j], x.scale[j]
    return _Known(value, error, terms, worst_error, worst_scale)


@helper
def _is_forcing(a: Rows, x: Variables, c: Constraints, i: int, side: float, known: _Known) -> bool:
    """Whether the slack on this side is zero at best. Also sets the counts that watch it."""
    watch = 2 * i + (side > 0)
    bound = c.upper[i] if side > 0 else c.lower[i]
    slack, terms = side * (bound - known.value), known.terms
    c.unbounded[watch] = not math.isfinite(bound)
    for k in range(a.start[i], a.start[i + 1]):
        if c.coefficient[k] != 0.0 and _is_free(x, a.column[k]):
            end = _end(x, a.column[k], side * c.coefficient[k])
            c.unbounded[watch] += not math.isfinite(end)
            slack -= side * c.coefficient[k] * end
            terms += abs(c.coefficient[k] * end)
    rounding = ROUNDING * terms + TINY
    if c.unbounded[watch]:
        c.slack[watch] = 0.0
        return False
    if not math.isfinite(slack) or slack < -UNRESOLVED * terms - TINY:
        c.slack[watch] = math.inf  # it cannot hold, which is for the methods to prove
        return False
    c.slack[watch] = (1 - SLACK_LEFT) * slack - rounding
    return bool(slack <= rounding)


@helper
def _record(s: State, i: int, side: float) -> None:
    a = s.incidence.by_constraint
    for k in range(a.start[i], a.start[i + 1]):
        if _is_free(s.x, a.column[k]):
            s.steps.coefficient[k] = s.c.coefficient[k]
    s.steps.side[i] = side
    _push(s.lists, s.steps.order, STEPS, i)
    s.c.lower[i], s.c.upper[i] = -math.inf, math.inf


@helper
def _take_as_exact(s: State, j: int, value: float, coefficient: float, known: _Known) -> None:
    """A value that meets a bound, or is zero, inherits no error, unless it has underflowed.

    Then the error holds what was lost. If the chain grows again until that counts, all the zeros
    since then are wrong.
    """
    if value != 0.0:
        return
    s.x.error[j] = 0.0
    if known.terms < NEGLIGIBLE and 0.0 < known.worst_error < NEGLIGIBLE:
        s.x.error[j] = max((known.terms + known.error) / abs(coefficient), TINY)
        s.lists.counter[UNDERFLOWS] += s.x.error[j] >= NEGLIGIBLE


@helper
def _force(s: State, i: int, side: float, known: _Known) -> None:
    a = s.incidence.by_constraint
    for k in range(a.start[i], a.start[i + 1]):
        if s.c.coefficient[k] != 0.0 and _is_free(s.x, a.column[k]):
            end = _end(s.x, a.column[k], side * s.c.coefficient[k])
            _take_as_exact(s, a.column[k], end, s.c.coefficient[k], known)
            _tighten(s.x, s.lists, a.column[k], end, end)
    _record(s, i, side)


@helper
def _magnitude(low: float, high: float) -> float:
    """Of the finite ones."""
    return max(abs(low) if math.isfinite(low) else 0.0, abs(high) if math.isfinite(high) else 0.0)


@helper
def _inherited_scale(known: _Known, error: float) -> float:
    """The scale of the least accurate fixed variable, which shrinks as its error does.

    A value that has passed close to zero is thus judged beside the terms that its error came from.
    The scale never grows with the error, so an unstable recurrence shows.
    """
    if known.worst_error == 0.0:
        return 0.0
    return known.worst_scale * min(1.0, error / known.worst_error)


@helper
def _accepts_error(s: State, k: int, low: float, high: float, known: _Known) -> bool:
    """Whether these bounds on the variable of entry k are accurate. If so, it gets their error."""
    x, j = s.x, s.incidence.by_constraint.column[k]
    coefficient, magnitude = abs(s.c.coefficient[k]), _magnitude(low, high)
    terms = known.terms / coefficient + magnitude
    inherited = (known.error + s.c.coefficient_error[k] * magnitude) / coefficient
    error = inherited + EPSILON * terms
    scale = max(terms, _inherited_scale(known, inherited))
    overflows = low == math.inf or high == -math.inf or not math.isfinite(error)
    may_hold = _crosses(x, j, low, high) and not _crosses(x, j, low - inherited, high + inherited)
    if overflows or may_hold or error > s.tolerance * scale + TINY:
        return False
    if low == high:
        x.error[j], x.scale[j] = error, scale
    elif low > x.lower[j] or high < x.upper[j]:
        x.error[j], x.scale[j] = max(x.error[j], error), max(x.scale[j], scale)
    return True


@helper
def _bound_singleton(s: State, i: int, side: float, known: _Known) -> None:
    """`side` is 0 unless the constraint is forcing."""
    a, x, c = s.incidence.by_constraint, s.x, s.c
    k = a.start[i]
    while c.coefficient[k] == 0.0 or not _is_free(x, a.column[k]):
        k += 1
    j, coefficient = a.column[k], c.coefficient[k]
    from_lower = (c.lower[i] - known.value) / coefficient
    from_upper = (c.upper[i] - known.value) / coefficient
    is_equality = from_lower == from_upper
    is_zero = is_equality and abs(from_lower) < TINY and not _crosses(x, j, 0.0, 0.0)
    if side != 0.0 or is_zero:
        value = _end(x, j, side * coefficient) if side != 0.0 else 0.0
        from_lower = value if side < 0 or is_equality else from_lower
        from_upper = value if side > 0 or is_equality else from_upper
        _take_as_exact(s, j, value, coefficient, known)
    low, high = min(from_lower, from_upper), max(from_lower, from_upper)
    if side != 0.0 or is_zero or _accepts_error(s, k, low, high, known):
        _tighten(x, s.lists, j, low, high)
        s.steps.variable[i] = j
        s.steps.low[i], s.steps.high[i] = low, high
        _record(s, i, 0.0)
    else:
        s.lists.counter[REFUSALS] += 1


@helper
def _read(s: State, i: int) -> None:
    """One without free variables is left for the next evaluation of the model to judge."""
    a = s.incidence.by_constraint
    s.lists.counter[WORK] += 1 + a.start[i + 1] - a.start[i]
    known = _known_part(a, s.x, s.c, i)
    s.c.state[i] = DONE
    if s.c.length[i] == 0 or not math.isfinite(known.terms):
        return
    side = 0.0
    if _is_forcing(a, s.x, s.c, i, -1.0, known):
        side = -1.0
    elif _is_forcing(a, s.x, s.c, i, 1.0, known):
        side = 1.0
    if s.c.length[i] == 1:
        _bound_singleton(s, i, side, known)
    elif side != 0.0:
        _force(s, i, side, known)
    else:
        s.c.state[i] = WATCHED


@helper
def _uses_up_slack(c: Constraints, watch: int, coefficient: float, old: float, new: float) -> bool:
    """As a variable's bound toward one side of a constraint moves."""
    if new == old:
        return False
    if math.isfinite(old):
        c.slack[watch] -= abs(coefficient * (new - old))
    else:
        c.unbounded[watch] -= 1
    return bool(c.unbounded[watch] == 0 and c.slack[watch] <= 0.0)


@helper
def _announce(s: State, j: int) -> None:
    x, c, columns = s.x, s.c, s.incidence.by_variable
    old_lower, old_upper = x.announced_lower[j], x.announced_upper[j]
    x.announced_lower[j], x.announced_upper[j] = x.lower[j], x.upper[j]
    x.announcements[j] += 1
    s.lists.counter[WORK] += 1 + columns.start[j + 1] - columns.start[j]
    for k in range(columns.start[j], columns.start[j + 1]):
        i, coefficient = columns.column[k], c.coefficient[s.incidence.entry[k]]
        if c.state[i] != WATCHED or coefficient == 0.0:
            continue
        c.length[i] -= not _is_free(x, j)
        by_lower, by_upper = 2 * i + (coefficient > 0), 2 * i + (coefficient < 0)
        if (
            c.length[i] == 1
            or _uses_up_slack(c, by_lower, coefficient, old_lower, x.lower[j])
            or _uses_up_slack(c, by_upper, coefficient, old_upper, x.upper[j])
        ):
            enqueue(c, s.lists, i)


@helper
def _admit(s: State, folding: Folding, forms: LinearForms, i: int) -> None:
    """Take in a constraint that has become linear."""
    a, c = s.incidence.by_constraint, s.c
    if c.state[i] != UNKNOWN or not (math.isfinite(c.lower[i]) or math.isfinite(c.upper[i])):
        return
    expand(folding, forms, i)
    c.constant[i] = forms.constant[VALUE]
    c.constant_error[i] = forms.constant[ERROR]
    c.terms[i] = forms.constant[TERMS]
    is_sure = math.isfinite(c.constant[i])
    for k in range(a.start[i], a.start[i + 1]):
        coefficient, error = take_adjoint(forms, folding.tokens.length + a.column[k])
        c.coefficient[k], c.coefficient_error[k] = coefficient, error
        # One that is no larger than its error might be zero, and then forces nothing.
        is_sure = is_sure and (error < abs(coefficient) or coefficient == 0.0)
    c.state[i] = DONE
    if is_sure:
        enqueue(c, s.lists, i)


@kernel
def work_off(s: State, folding: Folding, forms: LinearForms) -> None:
    """Until the lists are empty. It begins with the shared variables that have changed."""
    x, lists, counter = s.x, s.lists, s.lists.counter
    for j in range(x.shared):
        if x.lower[j] == x.announced_lower[j] and x.upper[j] == x.announced_upper[j]:
            continue
        if x.lower[j] == x.upper[j]:
            _push(lists, lists.fixed, FIXED, j)
        elif x.announcements[j] < MOST_ANNOUNCEMENTS:
            _announce(s, j)
    while not counter[CONTRADICTIONS]:
        if counter[FIXED]:
            counter[FIXED] -= 1
            j = lists.fixed[counter[FIXED]]
            _announce(s, j)
            if folding.tokens.length:
                fix(folding, j, x.lower[j], x.error[j])
        elif counter[EXPANDED] < folding.counter[FOUND]:
            _admit(s, folding, forms, folding.found[counter[EXPANDED]])
            counter[EXPANDED] += 1
        elif counter[QUEUE]:
            for k in range(counter[QUEUE]):
                _read(s, lists.queue[k])
            counter[QUEUE] = 0
        elif counter[TIGHTENED]:  # last, so that a bound that a chain moves often is announced once
            for k in range(counter[TIGHTENED]):
                x.is_tightened[lists.tightened[k]] = False
                if _is_free(x, lists.tightened[k]):
                    _announce(s, lists.tightened[k])
            counter[TIGHTENED] = 0
        else:
            return
