"""What recourse and information are worth: differences between the plan and further solves.

Each is a solve of the model as edited. A figure that an edit robs of its meaning is left out.
"""

from ...algebra.pyomo_types import Model
from ...evaluation.result import Result
from .summary import Resolve, Summary
from .wording import amount


class Values:
    """Subclasses say which models to solve, as only they know where the scenarios lie."""

    def __init__(self, result: Result, resolve: Resolve, summary: Summary) -> None:
        self.result, self.summary, self._resolve = result, summary, resolve
        self.sign = 1.0 if result.sense == "minimize" else -1.0
        self._solved = [result]

    def solve(self, model: Model) -> Result:
        self._solved.append(self._resolve(model))
        return self._solved[-1]

    def leave_out(self, what: str, why: str) -> None:
        self.summary.warnings.append(f"The value of {what} is left out: {why}.")

    def gain(self, worse: float | None, better: float | None) -> float | None:
        return None if worse is None or better is None else self.sign * (worse - better) + 0.0

    def state_stochastic_solution(self, stuck: Result | None, basis: str) -> None:
        """`stuck` is the best that can be done once the plan for that `basis` is in place."""
        if stuck is None or stuck.status == "no_solution":
            why = f"no plan for {basis} was found that suits all scenarios"
            self.leave_out("the stochastic solution", why)
        elif stuck.status == "infeasible":
            self.summary.headlines.append(f"The best plan for {basis} fails in some scenario.")
        outcome = stuck.objective if stuck is not None and stuck.is_feasible else None
        gain = self.gain(outcome, self.result.objective)
        sentence = f"This plan beats the best plan for {basis} by"
        self._state("value_of_stochastic_solution", gain, sentence)

    def state_perfect_information(self, foreseen: float | None) -> None:
        sentence = "Knowing the scenario beforehand would improve the objective by"
        gain = self.gain(self.result.objective, foreseen)
        self._state("value_of_perfect_information", gain, sentence)

    def state_recourse(self, flexible: float | None, rigid: float | None) -> float | None:
        """Returns its value, which is a share of the objective without it."""
        gain = self.gain(rigid, flexible)
        share = gain / abs(rigid) if gain is not None and rigid else None
        self.summary.metrics |= {
            "z_recourse": flexible,
            "z_no_recourse": rigid,
            "value_of_recourse": share,
        }
        self.summary.headlines.append(
            "Without recourse, no plan was found that suits all scenarios."
            if gain is None
            else f"Recourse improves the objective by {amount(gain)}."
        )
        return share

    def warn_if_unproven(self) -> None:
        if any(result.status not in ("optimal", "infeasible") for result in self._solved):
            self.summary.warnings.append(
                "The values of information and recourse are differences between the best plans "
                "found, which are not all proven optimal."
            )

    def _state(self, metric: str, gain: float | None, sentence: str) -> None:
        self.summary.metrics[metric] = gain
        if gain is not None:
            self.summary.headlines.append(f"{sentence} {amount(gain)}.")
