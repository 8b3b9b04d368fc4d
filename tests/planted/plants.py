"""A model that is described around its answer, and its Pyomo form."""

import cmath
import math
from collections import Counter
from dataclasses import dataclass, field, replace

import pyomo.environ as pyo

INF = math.inf
CURVES = {
    "square": lambda t, f: t**2, "quartic": lambda t, f: t**4, "exp": lambda t, f: f.exp(t),
    "hypot": lambda t, f: f.sqrt(1 + t**2), "softplus": lambda t, f: f.log(1 + f.exp(t)),
    "barrier": lambda t, f: -f.log(t), "entropy": lambda t, f: t * f.log(t),
    "power": lambda t, f: t**1.5,
    "line": lambda t, f: t, "cube": lambda t, f: t**3, "tanh": lambda t, f: f.tanh(t),
}  # fmt: skip
CONVEX, POSITIVE = list(CURVES)[:5], list(CURVES)[5:8]  # the second are convex for t > 0


@dataclass
class Term:
    """weight * curve(at + slopes . (x - answer)), times a variable if one is named."""

    weight: float
    curve: str
    slopes: dict
    at: float
    times: int | None = None


@dataclass
class Part:
    """A variable, a row or the objective. Its bounds lie `below` and `above` its answer."""

    linear: dict = field(default_factory=dict)
    terms: list = field(default_factory=list)
    below: float = INF
    above: float = INF
    price: float = 0.0  # its multiplier: positive on the lower bound
    unit: float = 1.0  # the model has unit * (it + shift); a negative one maximises the objective
    shift: float = 0.0
    answer: float = 0.0
    start: float | None = None
    off: bool = False  # a fixed variable, or a deactivated row


@dataclass
class Plant:
    variables: dict = field(default_factory=dict)
    rows: dict = field(default_factory=dict)
    goal: Part | None = field(default_factory=Part)  # its `linear` is added to the planted costs
    ending: str = "optimal"
    unique: bool = False
    rest: "Plant | None" = None  # the model without a penalty that dwarfs it

    def add_variable(self, part):
        self.variables[len(self.variables)] = part
        return len(self.variables) - 1

    def add_row(self, part):
        self.rows[len(self.rows)] = part
        return part

    def at(self, part, x=None):
        """The value and gradient of a function; by default at the answer."""
        point = (lambda j: x[j]) if x else (lambda j: self.variables[j].answer)
        value, gradient = sum(a * point(j) for j, a in part.linear.items()), Counter(part.linear)
        for term in part.terms:
            t = term.at + sum(
                b * (point(j) - self.variables[j].answer) for j, b in term.slopes.items()
            )
            curve = term.weight * CURVES[term.curve](complex(t, 1e-30), cmath)
            factor = 1 if term.times is None else point(term.times)
            value += factor * curve.real
            gradient.update({j: factor * b * curve.imag * 1e30 for j, b in term.slopes.items()})
            gradient.update({} if term.times is None else {term.times: curve.real})
        return value, gradient

    def objective(self):
        costs = Counter({j: v.price for j, v in self.variables.items()})
        costs.subtract(self.at(replace(self.goal, linear={}))[1])
        costs.update(self.goal.linear)
        for row in self.rows.values():
            costs.update({} if row.off else {j: row.price * a for j, a in self.at(row)[1].items()})
        return replace(self.goal, linear={j: round(c, 13) for j, c in costs.items()})


class Model:
    """The Pyomo model of a plant. With `mutable`, its numbers are Params, which `write` sets."""

    def __init__(self, plant, mutable=False):
        self.plant, self.mutable = plant, mutable
        m = self.m = pyo.ConcreteModel()
        m.x, m.c = pyo.Var(list(plant.variables)), pyo.Constraint(pyo.Any)
        m.p = pyo.Param(pyo.Any, mutable=True, within=pyo.Any)
        m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
        self.write()
        self.restart()

    def restart(self):
        for j, v in self.plant.variables.items():
            if not v.off:
                self.m.x[j].set_value(
                    None if v.start is None else v.unit * (v.start + v.shift), True
                )

    def number(self, value, *key):
        if not self.mutable:
            return value
        self.m.p[key] = value
        return self.m.p[key]

    def bounds(self, part, value, name):
        sides = (
            (part.unit * (value - part.below), "low"),
            (part.unit * (value + part.above), "high"),
        )
        sides = [self.number(b, name, key) if math.isfinite(b) else None for b, key in sides]
        return sides if part.unit > 0 else sides[::-1]

    def body(self, part, name):
        """The expression in the model's units, and what the shifts add to its value."""
        x, of = self.m.x, self.plant.variables
        pieces = [
            self.number(part.unit * a / of[j].unit, name, j) * x[j] for j, a in part.linear.items()
        ]
        for k, term in enumerate(part.terms):
            offset = term.at - sum(b * (of[j].answer + of[j].shift) for j, b in term.slopes.items())
            t = sum(b / of[j].unit * x[j] for j, b in term.slopes.items()) + self.number(
                offset, name, f"t{k}"
            )
            factor = 1 if (j := term.times) is None else x[j] / of[j].unit - of[j].shift
            weight = self.number(part.unit * term.weight, name, f"w{k}")
            pieces.append(weight * factor * CURVES[term.curve](t, pyo))
        return sum(pieces), sum(a * of[j].shift for j, a in part.linear.items())

    def write(self, anew=()):
        """Expressions that exist stay, except for those in `anew`."""
        m, plant = self.m, self.plant
        for j, v in plant.variables.items():
            m.x[j].bounds = self.bounds(v, v.answer + v.shift, f"x{j}")
            m.x[j].fix(v.unit * (v.answer + v.shift)) if v.off else m.x[j].unfix()
        for i, row in plant.rows.items():
            body, added = self.body(row, f"c{i}")
            low, high = self.bounds(row, plant.at(row)[0] + added, f"c{i}")
            if i not in m.c or i in anew:
                m.c[i] = body == low if row.below == row.above == 0 else (low, body, high)
            m.c[i].deactivate() if row.off else m.c[i].activate()
        if plant.goal:
            body, added = self.body(plant.objective(), "f")
            if m.component("f") is None:
                m.f = pyo.Objective(expr=body + plant.goal.unit * (plant.goal.shift - added))
            m.f.sense = pyo.minimize if plant.goal.unit > 0 else pyo.maximize

    def point(self):
        """A variable that the writer has left out is taken to be right."""
        x, variables = self.m.x, self.plant.variables.items()
        return {j: v.answer if x[j].stale else x[j].value / v.unit - v.shift for j, v in variables}
