"""The sizes that tolerances are shares of, so that no tolerance depends on a unit or a constant."""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from ..models.arrays import Floats
from ..solvers.symbolic.compiled import Jacobian, Symbolic

_MOST_SPLITS = 500
_NEVER_NEGATIVE = ca.OP_SQ, ca.OP_SQRT, ca.OP_FABS
_KEEPS_THE_SIGN = ca.OP_ADD, ca.OP_MUL, ca.OP_DIV, ca.OP_TWICE, ca.OP_FMAX, ca.OP_FMIN


def row_sizes(
    bodies: Symbolic, symbols: Symbolic, sizes: Floats, lower: Floats, upper: Floats
) -> Floats:
    """Each row's bound, unless that is 0, or far from the size of its terms.

    `sizes` are the symbols' typical values. A bound far above all terms has a constant on the
    other side. Where the bound is 0, the median term counts, and not a big-M beside it.
    """
    bounds = np.abs(np.stack([lower, upper]))
    bound = np.where(bounds > 0, bounds, np.inf).min(axis=0)
    if not len(bound):
        return np.empty(0)
    point = sizes * np.random.default_rng(0).uniform(0.4, 0.6, len(sizes))
    jacobian = Jacobian(bodies, symbols)(point)
    terms = np.nan_to_num(np.abs(jacobian.data * sizes[jacobian.indices]), nan=0.0, posinf=0.0)
    rows = np.repeat(np.arange(len(bound)), np.diff(jacobian.indptr))[terms > 0]
    terms = terms[terms > 0]
    counts, total = np.bincount(rows, minlength=len(bound)), np.bincount(rows, terms, len(bound))
    ordered = np.append(terms[np.lexsort((terms, rows))], 0.0)
    median = np.where(counts > 0, ordered[np.cumsum(counts) - counts // 2 - 1], np.nan)
    within = np.clip(bound, 1e-3 * median, np.maximum(100 * total, 1e-5 * bound))
    sized = np.where(np.isfinite(bound), within, np.maximum(median, 1e-7 * total))
    return np.where(counts > 0, sized, np.where(np.isfinite(bound), bound, 1.0))


def constant_and_terms(expression: Symbolic) -> tuple[float, Sequence[Symbolic]]:
    """A sum's constant, and its other terms. Of a long sum, the first terms stay together."""
    constant, terms, waiting = 0.0, [], [(1.0, expression)]
    for _ in range(_MOST_SPLITS):
        if not waiting:
            break
        weight, node = waiting.pop()
        operation, args = node.op(), [node.dep(at) for at in range(node.n_dep())]
        if node.is_constant():
            constant += weight * float(node)
        elif operation in (ca.OP_ADD, ca.OP_SUB):
            waiting += [(weight, args[0]), (weight if operation == ca.OP_ADD else -weight, args[1])]
        elif operation in (ca.OP_NEG, ca.OP_TWICE):
            waiting.append((weight * (-1 if operation == ca.OP_NEG else 2), args[0]))
        elif operation == ca.OP_MUL and (args[0].is_constant() or args[1].is_constant()):
            factor, other = args if args[0].is_constant() else args[::-1]
            waiting.append((weight * float(factor), other))
        elif operation == ca.OP_DIV and args[1].is_constant() and float(args[1]):
            waiting.append((weight / float(args[1]), args[0]))
        else:
            terms.append(weight * node)
    return constant, [*terms, *(weight * node for weight, node in waiting)]


def is_never_negative(terms: Sequence[Symbolic]) -> bool:
    """Whether each is built of squares, roots, absolute values and constants of at least 0."""
    waiting, seen = list(terms), set[int]()
    while waiting:
        if (node := waiting.pop()).element_hash() in seen or node.op() in _NEVER_NEGATIVE:
            continue
        seen.add(node.element_hash())
        if node.op() in (ca.OP_POW, ca.OP_CONSTPOW):
            is_even = node.dep(1).is_constant() and float(node.dep(1)) % 2 == 0
            waiting += [] if is_even else [node.dep(0)]
        elif node.op() in _KEEPS_THE_SIGN:
            waiting += map(node.dep, range(node.n_dep()))
        elif not (node.is_constant() and float(node) >= 0):
            return False
    return True
