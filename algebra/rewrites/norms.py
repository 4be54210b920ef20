"""Find norms in a model's algebra, and state each with a square for each variable at most.

√(Σ weight × (affine)²) is the length of a matrix times the variables. The triangle of that
matrix's QR factorization gives the same length, in far fewer terms for a solver to bound.
"""

from typing import Any

import numpy as np
import pyomo.core.expr as ex
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from ..pyomo_types import Algebra, Variable
from ..terms import is_constant, weighted_terms


def reduced_norm(squares: Algebra) -> Algebra | None:
    """The root of this sum, if it is a norm with more squares than it needs."""
    rows: list[dict[int, float]] = []
    variables: dict[int, Variable] = {0: 1}
    for weight, term in weighted_terms(squares):
        is_square = isinstance(term, ex.PowExpression) and is_constant(term.args[1])
        if not (is_square and pyo.value(term.args[1]) == 2 and weight >= 0):
            return None
        line = generate_standard_repn(term.args[0], quadratic=False)
        if not line.is_linear():
            return None
        variables |= {id(variable): variable for variable in line.linear_vars}
        factors = zip(map(id, line.linear_vars), line.linear_coefs, strict=True)
        rows.append({key: weight**0.5 * factor for key, factor in (*factors, (0, line.constant))})
    if len(rows) <= len(variables):
        return None
    keys = [*list(variables)[1:], 0]
    triangle: Any = np.linalg.qr(
        np.array([[row.get(key, 0.0) for key in keys] for row in rows]), "r"
    )
    size = float(np.abs(triangle).max()) or 1.0
    triangle = np.where(np.abs(triangle) < 1e-14 * size, 0.0, triangle) / size
    terms = [variables[key] for key in keys]
    lines = [
        [by * term for by, term in zip(row, terms, strict=True) if by] for row in triangle.tolist()
    ]
    return size * pyo.sqrt(sum(pyo.quicksum(line) ** 2 for line in lines if line))
