"""The method `ipopt`: descents from several starts, beside the convex relaxation's bound."""

from ..evaluation.method import Found, Method, add_bound
from ..exact.system_optimum.convex_bound import convex_bound
from ..followers.capabilities import WardropEquilibrium
from ..heuristics.descent.multistart import multistart

_CONVEX = "the convex relaxation"


class Ipopt(Method):
    name = "ipopt"

    def run(self) -> Found:
        """The relaxation's design is often a good start, too."""
        task, budget, log, relaxed = self.task, self.budget, self.log, None
        if len(task.space.reals) and task.bilevel.offering(WardropEquilibrium):
            part = budget.share(0.35)
            relaxed = log.declined.attempt(_CONVEX, lambda: convex_bound(task, part, log))
        found = multistart(task, budget, log, relaxed and relaxed.design)
        if relaxed is not None and found.bound is None:
            add_bound(task, log, found, _CONVEX, relaxed.bound)
        return found
