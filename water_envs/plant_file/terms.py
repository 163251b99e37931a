"""The candidate terms of an identified equation, for numbers and for CasADi symbols."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any

import casadi as ca
import numpy as np

from water_envs.core import ops
from water_envs.errors import InputError, refuse_unknown
from water_envs.plant.signals import Array

LINEAR_TERMS = ("constant", "linear")
DEFAULT_TERMS = (*LINEAR_TERMS, "sqrt", "bilinear", "square")
PAPER_TERMS = DEFAULT_TERMS[1:]
FAMILIES = (*DEFAULT_TERMS, "products", "exp", "trig")
MOST_SIGNALS = 100

# Each form's name, then its value on arrays and on symbols.
_FORMS: dict[str, tuple[Callable[..., Any], Callable[..., Any]]] = {
    "1": (lambda: 1.0, lambda: 1.0),
    "{}": (lambda a: a, lambda a: a),
    "sqrt({})": (lambda a: np.sqrt(np.maximum(a, 0.0)), ops.sqrt),
    "{}*{}": (np.multiply, ca.times),
    "{}^2": (np.square, lambda a: a * a),
    "exp({})": (np.exp, ops.exp),
    "sin({})": (np.sin, ca.sin),
    "cos({})": (np.cos, ca.cos),
    "sin(2*{})": (lambda a: np.sin(2 * a), lambda a: ca.sin(2 * a)),
    "cos(2*{})": (lambda a: np.cos(2 * a), lambda a: ca.cos(2 * a)),
}


@dataclass(frozen=True)
class Term:
    """A candidate term. `positions` are its variables' indices among the states, then inputs."""

    name: str
    family: str
    form: str
    positions: tuple[int, ...]

    def symbol(self, variables: ca.SX) -> ops.Scalar:
        return _FORMS[self.form][1](*(variables[i] for i in self.positions))


def library(
    states: Sequence[str], inputs: Sequence[str], families: Collection[str] = FAMILIES
) -> list[Term]:
    """The terms of the given families, the simplest first."""
    refuse_unknown("family of terms", families, FAMILIES)
    if not families:
        raise InputError(f"No terms are given. Choose from: {', '.join(FAMILIES)}.")
    names = (*states, *inputs)
    if len(names) > MOST_SIGNALS:
        raise InputError(
            f"There are {len(names):,} states and inputs. Give at most {MOST_SIGNALS}."
        )
    x, u = range(len(states)), range(len(states), len(names))
    each = [(i,) for i in (*x, *u)]
    each_state, each_input = each[: len(x)], each[len(x) :]
    plan: list[tuple[str, str, Sequence[tuple[int, ...]]]] = [
        ("constant", "1", [()]),
        ("linear", "{}", each),
        ("sqrt", "sqrt({})", each_state),
        ("bilinear", "{}*{}", list(product(x, u))),
        ("square", "{}^2", each_state),
        ("products", "{}*{}", [*combinations(x, 2), *combinations(u, 2)]),
        ("products", "{}^2", each_input),
        ("exp", "exp({})", each),
        *(("trig", form, each) for form in ("sin({})", "cos({})", "sin(2*{})", "cos(2*{})")),
    ]
    terms: dict[str, Term] = {}
    for family, form, choices in plan:
        for positions in choices:
            name = form.format(*(names[i] for i in positions))
            if name in terms:
                raise InputError(f"{name!r} would name two terms. Rename that state or input.")
            terms[name] = Term(name, family, form, positions)
    return [term for term in terms.values() if term.family in families]


def checked_sums(
    sums: Mapping[str, Mapping[str, float]], states: Sequence[str], inputs: Sequence[str]
) -> dict[str, dict[str, float]]:
    """Each sum's coefficients by term, checked against the terms in the states and inputs."""
    known = dict.fromkeys(term.name for term in library(states, inputs))
    checked: dict[str, dict[str, float]] = {subject: {} for subject in sums}
    for subject, terms in sums.items():
        for given, value in terms.items():
            # A product may name its factors in either order.
            turned = "*".join(reversed(given.split("*")))
            term = turned if given not in known and turned in known else given
            refuse_unknown("term", [term], known)
            checked[subject][term] = checked[subject].get(term, 0.0) + value
    return checked


def evaluated(sums: Mapping[str, float], terms: Mapping[str, Term], variables: Any) -> ops.Scalar:
    """A sum of terms, from their coefficients by name, on symbols for the states and inputs."""
    return sum((c * terms[name].symbol(variables) for name, c in sums.items()), ca.SX(0))


def tabulate(terms: Sequence[Term], variables: Array) -> Array:
    """Each term's value (columns) on each row of the variables."""
    table = np.empty((len(variables), len(terms)))
    with np.errstate(over="ignore"):
        for column, term in enumerate(terms):
            table[:, column] = _FORMS[term.form][0](*(variables[:, i] for i in term.positions))
    return table


def suited(terms: Sequence[Term], variables: Array) -> list[Term]:
    """The terms that make sense on this data: no root of a signed variable, no vast exponential."""
    low, high = np.nanmin(variables, axis=0), np.nanmax(variables, axis=0)
    # A noisy sensor in an empty tank reads a little below zero.
    unsuited = {"sqrt": low < -0.05 * high, "exp": high > 50}
    kept = [t for t in terms if t.family not in unsuited or not unsuited[t.family][t.positions[0]]]
    if not kept:
        raise InputError("None of these terms suits the data. Add the family 'linear'.")
    return kept
