from contextlib import suppress

from equilane.evaluation.method import Found, Method
from equilane.evaluation.scoring import Scorer
from equilane.heuristics.genetic.operators import Operators
from equilane.solvers.running.interrupts import Stopped


class RandomSearch(Method):
    name = "random"

    def run(self):
        task = self.task
        plans = Operators(task.space, task.settings.ga, task.seed).sample(200)
        scorer = Scorer(task, self.budget, self.log)
        with suppress(Stopped):
            scorer(plans, plans[0])
        return Found(self.name, list(scorer.incumbents.designs))
