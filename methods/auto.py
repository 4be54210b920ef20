"""The method `auto`: a proof where that is affordable, and else the search that suits the model."""

from ..evaluation.method import Found, Method
from ..evaluation.single_level.form import NoSingleLevel, single_level_size
from ..exact.method import Exact
from ..exact.proof import AFFORDABLE, TOO_LONG
from ..heuristics.genetic.search import GeneticAlgorithm
from ..heuristics.ranking import Ranking
from .ipopt import Ipopt

# Past this many flow variables, a continuous design is left to the GA.
_MOST_FOR_IPOPT = 6000


class Auto(Method):
    name = "auto"

    def choose(self) -> Method:
        task, budget, log = self.task, self.budget, self.log
        space, exact = task.space, Exact(task.changed(most_work=AFFORDABLE), budget, log)
        is_discrete = not len(space.reals)
        if task.has_loose_equilibria:
            if is_discrete:
                log.declined["a proof"] = f"each equilibrium is slow, so {TOO_LONG}"
                return Ranking(task, budget, log)
        # The proof for routes has the same search as the GA, and adds a bound.
        elif exact.is_affordable or (task.route_rules and is_discrete):
            return exact
        if is_discrete:
            log.declined["a proof"] = TOO_LONG
            return GeneticAlgorithm(task, budget, log)
        size = single_level_size(task.bilevel)
        is_continuous = not space.genes and not space.is_rounded.any()
        fits = size <= _MOST_FOR_IPOPT or (is_continuous and task.gradients is not None)
        if not fits:
            log.declined["IPOPT"] = f"the single-level form would have {size:,} variables"
        return (Ipopt if is_continuous and fits else GeneticAlgorithm)(task, budget, log)

    def run(self) -> Found:
        chosen = self.choose()
        try:
            return chosen.run()
        except NoSingleLevel as reason:
            solver = "IPOPT" if chosen.name == Ipopt.name else "SCIP"
            self.log.declined[solver] = str(reason).partition(". ")[0]
            return GeneticAlgorithm(self.task, self.budget, self.log).run()
