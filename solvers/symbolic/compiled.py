"""CasADi expressions as fast functions, and what can be read from their structure."""

from collections.abc import Iterable
from typing import TypeAlias

import casadi as ca
import numpy as np
from scipy.sparse import csr_array

from ...models.arrays import Floats

# A float or a scalar casadi.SX.
Symbolic: TypeAlias = ca.SX

STEPS = frozenset({ca.OP_CEIL, ca.OP_FLOOR, ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_SIGN})
# Steps such as `ceil` have a constant derivative too, so a Jacobian alone cannot show linearity.
_LINEAR_STEPS = frozenset(
    getattr(ca, f"OP_{name}")
    for name in ("INPUT", "OUTPUT", "CONST", "ADD", "SUB", "MUL", "DIV", "NEG", "TWICE")
)


def column(entries: Iterable[Symbolic]) -> Symbolic:
    """A dense symbolic column, which may be empty."""
    return ca.densify(ca.vertcat(ca.SX(0, 1), *entries))


class Compiled:
    """A symbolic function of one vector, called through buffers in about a microsecond."""

    def __init__(self, symbols: Symbolic, outputs: Symbolic) -> None:
        self.__setstate__(ca.Function("compiled", [symbols], [ca.densify(outputs)]))

    def __getstate__(self) -> ca.Function:
        return self.function

    def __setstate__(self, function: ca.Function) -> None:
        self.function = function
        self._input, self._output = np.zeros(function.numel_in(0)), np.zeros(function.numel_out(0))
        self._buffer, self._run = function.buffer()
        self._buffer.set_arg(0, self._input.data)
        self._buffer.set_res(0, self._output.data)

    def __call__(self, values: Floats) -> Floats:
        self._input[:] = values
        self._run()
        return self._output.copy()

    def algebra(self) -> tuple[Symbolic, Symbolic]:
        """Its outputs, and the symbols that they are written in."""
        (symbols,) = self.function.sx_in()
        return self.function(symbols), symbols


class Jacobian:
    """A sparse Jacobian, compiled."""

    def __init__(self, outputs: Symbolic, symbols: Symbolic) -> None:
        jacobian = ca.jacobian(outputs, symbols).T
        self._entries = Compiled(symbols, jacobian.nz[:] if jacobian.nnz() else ca.SX(0, 1))
        first, columns = jacobian.sparsity().get_ccs()
        self._pattern, self._shape = (np.array(columns, int), np.array(first)), jacobian.shape[::-1]

    def __call__(self, point: Floats) -> csr_array:
        return csr_array((self._entries(point), *self._pattern), shape=self._shape)


def dependence(outputs: Symbolic, symbols: Symbolic) -> csr_array:
    """Which symbols (columns) each output (row) depends on."""
    rows, columns = ca.jacobian_sparsity(outputs, symbols).get_triplet()
    shape = outputs.numel(), symbols.numel()
    return csr_array((np.ones(len(rows), bool), (rows, columns)), shape=shape)


def is_linear(outputs: Symbolic, symbols: Symbolic) -> bool:
    has_linear_steps = _LINEAR_STEPS.issuperset(operations(outputs, symbols))
    return has_linear_steps and not ca.depends_on(ca.jacobian(outputs, symbols), symbols)


def linear_form(outputs: Symbolic, symbols: Symbolic) -> tuple[Floats, Floats] | None:
    """The matrix and the constants of outputs that are affine, or None if any is not."""
    if not _LINEAR_STEPS.issuperset(operations(outputs, symbols)):
        return None
    jacobian = ca.jacobian(outputs, symbols)
    if ca.depends_on(jacobian, symbols):
        return None
    matrix, constants = ca.Function("form", [symbols], [jacobian, outputs])(0)
    return matrix.full(), constants.full().ravel()


def operations(outputs: Symbolic, symbols: Symbolic) -> list[int]:
    function = ca.Function("operations", [symbols], [outputs])
    return list(map(function.instruction_id, range(function.n_instructions())))


def has_steps(outputs: Symbolic, symbols: Symbolic, still: Symbolic = None) -> bool:
    """Whether a symbol that is not `still` passes through `ceil` or a comparison."""
    if still is not None and still.numel():
        # At a number, steps in these symbols alone fold away.
        outputs = ca.substitute(outputs, still, ca.SX.ones(still.numel()) * 0.4137)
    return not STEPS.isdisjoint(operations(outputs, symbols))
