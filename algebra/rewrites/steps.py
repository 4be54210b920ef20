"""How far `ceil` can lie above its argument, where that moves in steps."""

import math
from fractions import Fraction
from itertools import product

from pyomo.repn import generate_standard_repn

from ..pyomo_types import Algebra
from ..terms import figure, free_variables

_MOST_TRIED, _FINEST = 2000, 10_000


def most_rounded_up(term: Algebra) -> float:
    """The most that ceil(term) − term can be. It is 1 if the term comes that near to all values."""
    variables = free_variables(term)
    if not all(variable.is_integer() for variable in variables):
        return 1.0
    if all(None not in variable.bounds for variable in variables):
        ranges = [
            range(math.ceil(variable.lb), math.floor(variable.ub) + 1) for variable in variables
        ]
        if math.prod(map(len, ranges)) <= _MOST_TRIED:
            held, values = [variable.value for variable in variables], []
            for setting in (*product(*ranges), held):
                for variable, number in zip(variables, setting, strict=True):
                    variable.set_value(number, skip_validation=True)
                values.append(figure(term))
            return max(
                (-number % 1 for number in values[:-1] if math.isfinite(number)), default=0.0
            )
    line = generate_standard_repn(term, quadratic=False)
    fractions = [
        Fraction(coefficient).limit_denominator(_FINEST) for coefficient in line.linear_coefs
    ]
    is_rational = all(
        math.isclose(one, other, rel_tol=1e-14)
        for one, other in zip(fractions, line.linear_coefs, strict=True)
    )
    if not (line.is_linear() and is_rational):
        return 1.0
    step = 1 / math.lcm(*(fraction.denominator for fraction in fractions))
    # A constant that rounding leaves just short of a step is on it.
    past = -line.constant % step
    return 1 - step + (0.0 if step - past < 1e-13 else float(past))
