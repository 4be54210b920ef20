"""Algebra that reads one gene at most, as its value under each of that gene's options."""

import numpy as np

from ...algebra.pyomo_types import Algebra, Node
from ...algebra.terms import figure, is_number, reduced
from ...evaluation.task import Task
from ...models.arrays import Floats
from ...solvers.symbolic.compiled import Compiled, column

# In place of a gene's number.
NO_GENE, MANY = -1, -2


class OptionTables:
    def __init__(self, task: Task) -> None:
        self.space, self._bilevel = task.space, task.bilevel
        space, variables = task.space, task.bilevel.design.variables
        self._gene = dict.fromkeys(map(id, variables), NO_GENE)
        self._gene |= {id(variables[place]): MANY for place in space.helpers}
        for number, gene in enumerate(space.genes):
            self._gene |= {id(variables[place]): number for place in gene.variables}
        choices = np.minimum(np.arange(space.sizes.max())[:, None], space.sizes - 1)
        self._designs = space.decode(choices)
        self._read: dict[int, tuple[Algebra, int]] = {}
        self._tables: dict[int, tuple[Algebra, Floats]] = {}

    def gene_read(self, node: Algebra) -> int:
        def of_leaf(leaf: Node) -> int:
            is_variable = not is_number(leaf) and leaf.is_variable_type()
            return self._gene.get(id(leaf), MANY) if is_variable else NO_GENE

        def of_operation(_: Algebra, genes: list[int]) -> int:
            read = set(genes) - {NO_GENE}
            return MANY if len(read) > 1 else max(read, default=NO_GENE)

        found: int = reduced(node, of_leaf, of_operation, self._read)
        return found

    def of(self, node: Node) -> tuple[int, Floats] | None:
        """The gene and the values. None if it reads more genes, or anything else that changes."""
        if (gene := self.gene_read(node)) == MANY:
            return None
        if is_number(node) or not node.is_potentially_variable():
            return gene, np.array([figure(node)])
        if id(node) not in self._tables:
            symbols = self._bilevel.symbols[: self._designs.shape[1], 0]
            evaluate = Compiled(symbols, column([self._bilevel.translate(node)]))
            designs = self._designs[: 1 if gene == NO_GENE else self.space.sizes[gene]]
            self._tables[id(node)] = node, np.concatenate([*map(evaluate, designs)])
        return gene, self._tables[id(node)][1]
