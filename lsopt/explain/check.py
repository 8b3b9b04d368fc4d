"""What is wrong with a model, found without solving it."""

from collections.abc import Sequence

import numpy as np

from lsopt.arrays import Floats, finite_part, scattered
from lsopt.core.problem import Problem
from lsopt.explain import blame, diagnosis
from lsopt.explain.decomposition import Part, decomposition, square_part
from lsopt.explain.diagnosis import MOST_FOUND, MOST_HINTS, largest
from lsopt.explain.singularity import dependent_constraints, null_direction, where_defined
from lsopt.result import Finding, ModelCheck
from lsopt.runtime.listing import MOST_LISTED, listed
from lsopt.start.point import is_defined

PERTURBATION = 0.1  # of each variable's magnitude
BADLY_SCALED = 1e6  # a constraint's largest derivative, or its inverse
_UNUSED = "has no effect on any active constraint or objective"


def checked(problem: Problem, left_out: Sequence[Finding] = (), unused: int = 0) -> ModelCheck:
    """`left_out` and `unused` are what the model has beyond the problem: findings, and a count."""
    return _Check(problem).result(list(left_out), unused)


def unused_variable(name: str) -> Finding:
    return Finding("unused variable", name, 0.0, _UNUSED)


def _generic_point(problem: Problem, start: Floats) -> Floats:
    """Near the start, without its coincidences, such as zeros and equal values."""
    lower, upper = problem.xl, problem.xu
    reach = np.minimum(np.where(start == 0, 1.0, np.abs(start)), upper - lower)
    step = PERTURBATION * finite_part(reach) * (scattered(problem.n) - 1)
    x = np.where(start + step < upper, start + step, start - step)
    return x if is_defined(problem, x) else problem.functions.toward_domain(x, lower, upper)


class _Check:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._findings: list[Finding] = []
        self._paragraphs: list[str] = []
        self._start = np.clip(problem.x0, problem.xl, np.maximum(problem.xl, problem.xu))
        self._x = _generic_point(problem, self._start)
        equalities, is_free = square_part(problem)
        is_used = problem.variables_in(np.isfinite(problem.cl) | np.isfinite(problem.cu))
        is_used |= problem.functions.objective_variables()
        self._pairs = 0
        if pairs := problem.complementarity:
            self._pairs = len(pairs.partner)
            is_used[pairs.bounded[~pairs.is_constraint]] = True
            is_used |= problem.variables_in(np.isin(np.arange(problem.m), pairs.partner))
        self._is_unused = is_free & ~is_used
        self._whole = Part(equalities, is_free & is_used)

    def result(self, left_out: list[Finding], unused: int) -> ModelCheck:
        problem, whole = self._problem, self._whole
        over, under = decomposition(problem, whole)
        is_dependent = self._dependencies(over)
        if over.equations:
            self._over_determined(over)
        if problem.is_simulation and whole.equations:
            self._under_determined(under, is_dependent)
        crossed = diagnosis.crossed_bounds(problem)
        others = [finding for finding in left_out if finding.kind != "unused variable"]
        self._add_each("These cannot hold", crossed + others)
        self._add_each("The model or a derivative is undefined at the start", self._undefined())
        self._unused([finding for finding in left_out if finding.kind == "unused variable"], unused)
        self._add_each("These are badly scaled; give them a scaling_factor", self._badly_scaled())
        equations = whole.equations + self._pairs
        paragraphs = [self._count(), *(self._paragraphs or ["Nothing was found wrong."])]
        findings = sorted(self._findings, key=lambda f: f.kind == "over-determined row")
        return ModelCheck(equations, whole.unknowns, findings, "\n\n".join(paragraphs))

    def _count(self) -> str:
        freedom = self._whole.unknowns - self._whole.equations - self._pairs
        text = f"The model has {self._whole.in_words()}"
        if self._pairs:
            text += f", and {self._pairs:,} complementarity conditions"
        text += f": {freedom} degree{'s' * (freedom != 1)} of freedom"
        is_optimised = freedom > 0 and not self._problem.is_simulation
        return text + (", for the objective to decide." if is_optimised else ".")

    def _add(self, text: str, findings: list[Finding]) -> None:
        self._findings += findings
        self._paragraphs.append(text)

    def _add_each(self, heading: str, findings: list[Finding]) -> None:
        lines = [f"  {finding.name} {finding.detail}" for finding in findings[:MOST_LISTED]]
        if findings:
            self._add("\n".join([f"{heading}:", *lines]), findings)

    def _constraints(self, kind: str, weights: Floats, detail: str) -> list[Finding]:
        name = self._problem.names.constraint
        chosen = largest(weights, 0.0, MOST_FOUND)
        return [Finding(kind, name(i), float(weights[i]), detail) for i in chosen]

    def _smooth_part(self, x: Floats) -> Part:
        """A term that has underflowed, or a branch that is flat, may matter elsewhere."""
        functions, part = self._problem.functions, where_defined(self._problem, x, self._whole)
        pattern = functions.jacobian_pattern
        is_unknown = part.variables[pattern.indices]
        is_flat = (functions.jacobian(x) == 0) & is_unknown
        has_flat = pattern.row_maxima(is_flat.astype(float)) > 0
        varies = pattern.row_maxima((is_unknown & ~is_flat).astype(float)) > 0
        is_kept = varies & (functions.linear_constraints | ~has_flat)
        return part._replace(constraints=part.constraints & is_kept)

    def _dependencies(self, over: Part) -> bool:
        """Those that the count of equations explains are left to the over-determined part."""
        problem, part = self._problem, self._smooth_part(self._x)
        weights = dependent_constraints(problem, self._x, part)
        if weights.any():  # on the other side of a kink, they may be independent
            far = _generic_point(problem, np.clip(-self._x, problem.xl, problem.xu))
            suspects = part._replace(constraints=weights > 0)
            if (self._smooth_part(far).constraints >= suspects.constraints).all():
                weights *= dependent_constraints(problem, far, suspects) > 0
        is_counted = over.constraints & (weights > 0)
        if np.count_nonzero(is_counted) > np.count_nonzero(
            problem.variables_in(is_counted) & part.variables
        ):
            weights[is_counted] = 0.0
        if found := self._constraints("dependent row", weights, diagnosis.DEPENDS):
            names = _names(found, int(np.count_nonzero(weights)))
            self._add(
                f"These equations depend on each other, also away from the start: {names}. "
                "One of them is redundant, or contradicts the others.",
                found,
            )
        return bool(found)

    def _over_determined(self, over: Part) -> None:
        problem, inputs = self._problem, self._problem.inputs()
        is_fixed = blame.fixed_in(inputs, over)
        # A variable that is fixed by mistake tends to be in few equations, unlike a constant.
        uses = inputs.uses(over.constraints) if inputs else np.zeros(0)
        fixed = blame.fixed_variables(inputs, is_fixed, 1 / (1 + uses))
        fixed += blame.fixed_by_bounds(problem, over)
        # And an equation that is one too many tends to be a short specification.
        shortness = over.constraints / (1 + problem.functions.jacobian_pattern.row_lengths)
        rows = self._constraints("over-determined row", shortness, "is in an over-determined part")
        text = f"A part with {over.in_words()} is over-determined. "
        if fixed:
            text += f"Unfix one of its fixed variables: {_names(fixed, len(fixed))}. Or drop "
        else:
            text += "Drop "
        self._add(f"{text}one of its equations: {_names(rows, over.equations)}.", fixed + rows)

    def _under_determined(self, under: Part, is_dependent: bool) -> None:
        problem = self._problem
        if under.unknowns:
            pattern = problem.functions.jacobian_pattern
            uses = pattern.transposed_dot(
                np.ones(pattern.nnz), self._whole.constraints.astype(float)
            )
            weights = under.variables / (1 + uses)
            text = f"A part with {under.in_words()} is under-determined."
        elif is_dependent:
            weights = null_direction(
                problem, self._x, where_defined(problem, self._x, self._whole)
            )[1]
            weights[weights < diagnosis.IN_NULL_SPACE] = 0.0
            text = "So the equations leave some variables free."
        else:
            return
        if found := diagnosis.free_variables(problem, self._start, weights, MOST_FOUND):
            names = _names(found, int(np.count_nonzero(weights)))
            self._add(f"{text} Fix one of these, or add an equation: {names}.", found)

    def _undefined(self) -> list[Finding]:
        if is_defined(self._problem, self._start):
            return []
        return diagnosis.undefined_at(self._problem, self._start)

    def _unused(self, found: list[Finding], count: int) -> None:
        columns = np.flatnonzero(self._is_unused)
        name = self._problem.names.variable
        found = found + [unused_variable(name(j)) for j in columns[:MOST_FOUND].tolist()]
        if found:
            names = _names(found, count + len(columns))
            self._add(
                f"No active constraint or objective varies with these variables: {names}.", found
            )

    def _badly_scaled(self) -> list[Finding]:
        problem = self._problem
        pattern = problem.functions.jacobian_pattern
        jacobian = finite_part(problem.functions.jacobian(self._x))
        jacobian *= self._whole.variables[pattern.indices]
        if factors := problem.scaling_factors:
            jacobian *= factors.constraints[pattern.rows] / factors.variables[pattern.indices]
        steepest = pattern.row_maxima(jacobian)
        factor = np.where(steepest > 0, np.maximum(steepest, 1 / steepest), 0.0)
        detail = "has {:.2g} as its largest derivative near the start"
        return [
            Finding(
                "scaling", problem.names.constraint(i), steepest.item(i), detail.format(steepest[i])
            )
            for i in largest(factor, BADLY_SCALED, MOST_HINTS)
        ]


def _names(findings: list[Finding], count: int) -> str:
    """There may be more than have a finding."""
    return listed(range(count), lambda k: findings[k].name)
