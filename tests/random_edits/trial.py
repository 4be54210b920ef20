"""One trial: draw a model, edit it in rounds, and set every method beside the brute force.

The brute force gets a fresh build from the edited tables, with the other edits replayed.
"""

import copy
import math
import tempfile
from collections import Counter
from pathlib import Path
from random import Random
from unittest.mock import patch

import pyomo.environ as pyo
import pyscipopt

import equilane as el
from equilane.evaluation.single_level.form import NoSingleLevel
from equilane.exact import proof as proofs
from equilane.exact import proofs as proof_list
from equilane.exact.group_cuts import proof as group_cuts
from equilane.exact.idle_projects import proof as idle_projects
from equilane.exact.idle_projects.proof import IdleProjects
from equilane.exact.route_intervals.proof import RouteIntervals
from equilane.heuristics.descent import multistart
from equilane.heuristics.local_search import reduced_problem
from equilane.models import limits
from equilane.solvers.running import interrupts
from equilane.solvers.symbolic import layout

from . import grammar
from .brute_force import BruteForce
from .problems import DRAFTS

ROUNDS, EDITS_IN_A_ROUND, SECONDS = 2, 2, 2
SMALL_GA = el.GASettings(population=8, patience=2, restarts=0)


class Disagreement(AssertionError):
    pass


class Trial:
    def __init__(self, seed, drawn=None, is_restated=False, pairs="written out", is_wide=False):
        """`pairs` may also be `arrays`, or `condensed` as a region's are.

        If it `is_wide`, tables are shuffled, and edits come between a checkpoint and its resume.
        """
        self.is_restated, self.pairs, self.is_wide = is_restated, pairs, is_wide
        self.seed, self.random = seed, Random(seed)
        self.draft = draft = (drawn or DRAFTS[seed % len(DRAFTS)])(self.random)
        with patch.object(limits, "FEWEST_FOR_ARRAYS", 10**9 if pairs == "written out" else 1):
            self.model = draft.build(Random(seed) if is_wide else None)
        self.edits, self.story, self.counts = [], [], Counter()
        first = self._truth()
        sizes = first.before | {it.name: it.ub for it in first.design}
        sizes["objective"] = abs(pyo.value(first.goal)) or 300
        roads = getattr(first.model, "roads", None)
        ordered = (list(getattr(roads, name, ())) for name in ("links", "pairs"))
        self.scene = grammar.Scene(list(draft.today), draft.metrics, sizes, *ordered)

    def run(self, edits=()):
        """`edits` come first. Returns how many edits, solves and refusals there were."""
        has_roads = hasattr(getattr(self.model, "roads", None), "curve")
        choices = grammar.ANYWHERE + grammar.ON_ROADS * has_roads
        waiting = list(edits)
        if self.is_wide and hasattr(self.model, "riders"):
            waiting.append(grammar.change_a_links_minutes)
        elif self.is_wide and has_roads and not hasattr(self.model.roads, "groups"):
            waiting += [self.random.choice(grammar.ON_PAIRS)] * (self.pairs != "written out")
        for turn in range(ROUNDS):
            for _ in range(EDITS_IN_A_ROUND):
                self._edit(waiting.pop(0) if waiting else self.random.choice(choices))
            if self.is_restated:
                self._edit(self.random.choice(grammar.RESTATEMENTS))
            further = self.random.choice(["ipopt", "milp", "export"])
            self._check(
                "ipopt" if self.draft.problem == "capacity-design" and not turn else further
            )
            if self.random.random() < 0.4:
                self.model = self.random.choice([copy.deepcopy, lambda m: m.clone()])(self.model)
                self._note("copy")
            # A program that is written out refuses a change to what its curve reads from outside.
            self._edit(grammar.change_the_params)
            self._change_data()
        self._check()
        if self.is_wide:
            self._check_resuming(choices)
        return self.counts

    def _check_resuming(self, edits):
        """A checkpoint serves the model that wrote it. After an edit it is refused, or harmless."""
        with tempfile.TemporaryDirectory() as folder:
            path, method = Path(folder, "checkpoint.npz"), self.random.choice(["exact", "ga"])
            is_listed = all(it.fixed or not it.is_continuous() for it in self._truth().design)
            method = method if is_listed else "ga"
            self._solve(method, is_listed, checkpoint=path, progress=interrupting(self.random))
            if not path.exists():
                return
            saved = path.read_bytes()
            for edit in (None, self.random.choice([*edits, "data", "data"])):
                path.write_bytes(saved)
                if edit is not None:
                    self._change_data() if edit == "data" else self._edit(edit)
                truth = self._truth()
                is_listed = all(it.fixed or not it.is_continuous() for it in truth.design)
                try:
                    result = self._solve(method, is_listed, checkpoint=path, resume=True)
                except el.InputError as error:
                    self._require(edit and "another model" in str(error), f"resumed: {error}")
                    self.counts["refused resumes"] += 1
                else:
                    self._check_result(result, truth, truth.best(), is_listed)
                    self.counts["resumes"] += 1

    def _note(self, name):
        self.story.append(name)
        self.counts["edits"] += 1

    def _edit(self, edit):
        self.edits.append((edit, self.random.random()))
        edit(self.model, Random(self.edits[-1][1]), self.scene)
        self._note(edit.__name__)

    def _change_data(self):
        draft = self.draft
        for name, column, param_of in self.random.sample(draft.figures, min(2, len(draft.figures))):
            factor = self.random.uniform(0.7, 1.05 if "share" in column else 1.4)
            if name is None:
                number, row = draft.settings[column] * factor, None
                draft.settings[column] = number = min(number, 1) if "share" in column else number
            else:
                at = self.random.randrange(len(draft.tables[name]))
                row = draft.tables[name].to_dict("records")[at]
                number = draft.tables[name].loc[at, column] = row[column] * factor
            param_of(self.model, row).set_value(number)
            self._note(f"{name or 'data'}.{column}")

    def _truth(self):
        model = self.draft.build(**self.draft.plainly)
        model.is_for_brute_force = True
        for edit, seed in self.edits:
            edit(model, Random(seed), self.scene)
        # A model of one's own has no projects, so each fixed variable is a constant.
        return BruteForce(model, {} if self.draft.problem == "custom" else self.draft.today)

    def _require(self, holds, what):
        if not holds:
            raise Disagreement(f"seed {self.seed}, {self.draft.problem}, {self.story}: {what}")

    def _check(self, further=None):
        truth = self._truth()
        best = truth.best()
        is_listed = all(it.fixed or not it.is_continuous() for it in truth.design)
        self.room = 1e-5 * max(self.scene.sizes["objective"], abs(best) if best < math.inf else 0)
        methods = ["enumerate", "rank"] * is_listed + ["exact", "ga"] + [further] * bool(further)
        for method in (it for it in methods if it != "rank" or not hasattr(self.model, "uses")):
            try:
                with patch.object(
                    layout, "MOST_SYMBOLS", 0 if self.pairs == "condensed" else 10**9
                ):
                    if method == "export":
                        self._check_export(truth, best, is_listed)
                    else:
                        self._check_result(self._solve(method, is_listed), truth, best, is_listed)
                self.counts["solves"] += 1
            except NoSingleLevel:
                self._require(method != "ga" and not (is_listed and method != further), method)
                self.counts["refusals"] += 1

    def _solve(self, method, is_listed, **more):
        limit = None if is_listed and method in ("enumerate", "exact") else SECONDS
        # On so few plans, the bounds would otherwise never be set up.
        # On so small a network, neither would derivatives.
        # Each proof that stands behind another is first in some of the rounds.
        order = list(proof_list.PROOFS)
        if (self.seed + len(self.story)) % 3 == 0:
            order = [IdleProjects, RouteIntervals, *order]
        large = 0 if self.seed % 20 < 10 else multistart._LARGE
        with (
            patch.object(proofs, "TRIFLING", 0),
            patch.object(group_cuts, "expected_work", lambda *_: 0),
            patch.object(proof_list, "PROOFS", order),
            patch.object(idle_projects, "listing_work", lambda _: math.inf),
            patch.object(multistart, "_LARGE", large),
            patch.object(reduced_problem, "_CHEAP", large),
        ):
            return el.solve(self.model, method, preset=SMALL_GA, starts=2, time_limit=limit, **more)

    def _check_result(self, result, truth, best, is_listed):
        said = f"{result!r} with {result.design}, against {truth.sign * best}"
        self._require(not any("was dropped" in it for it in result.warnings), result.warnings)
        if result.bound is not None:
            self._require(truth.sign * result.bound <= best + self.room, f"bound of {said}")
        if is_listed and result.method in ("enumerate", "exact"):
            self._require(result.status in ("optimal", "infeasible"), f"{said}: {result.warnings}")
        if not result.is_feasible:
            self._require(result.status != "infeasible" or best == math.inf, said)
            return
        numbers = [number_of(it, result.design) for it in truth.design]
        value = truth.score(numbers, tolerance=1e-5)
        self._require(truth.is_allowed(numbers), f"bounds of {said}")
        self._require(abs(truth.sign * result.objective - value) <= self.room, f"{value}: {said}")
        self._require(result.status != "optimal" or value <= best + self.room, said)
        figures = truth.measure() | {f"{name}_before": it for name, it in truth.before.items()}
        for name, figure in figures.items():
            is_near = math.isclose(result.metrics[name], figure, rel_tol=1e-4, abs_tol=1e-4)
            self._require(is_near, f"{name} is {result.metrics[name]}, not {figure}: {said}")
        if result.method == "exact":
            again = el.evaluate(self.model, result)
            is_same = abs(truth.sign * again.objective - value) <= self.room
            self._require(again.is_feasible and is_same, f"{again!r}, {again.warnings}: {said}")

    def _check_export(self, truth, best, is_listed):
        """SCIP solves the file alone. No plan may be lost in it, and none be better than true."""
        scip = pyscipopt.Model()
        scip.hideOutput()
        with tempfile.TemporaryDirectory() as folder:
            scip.readProblem(str(el.export(self.model, Path(folder, "model.nl"))[0]))
        scip.setParams({"limits/time": SECONDS, "limits/gap": 1e-5})
        scip.optimize()
        found, bound = truth.sign * scip.getPrimalbound(), truth.sign * scip.getDualbound()
        # Complementarity within SCIP's tolerance leaves an error of about that tolerance's root.
        said, room = f"the export has {bound} to {found}, against {best}", 500 * self.room
        self._require(bound <= best + room, said)
        self._require(not (is_listed and scip.getNSols()) or found >= best - room, said)


def interrupting(random):
    """A listener that presses Ctrl-C at one of the search's first few messages."""
    waiting = [random.randint(1, 3)]

    def listen(doing):
        waiting[0] -= doing.startswith(("GA", "Branch", "Enumerating", "Annealing"))
        if not waiting[0]:
            interrupts.requested.set()

    return listen


def number_of(variable, design):
    given, index = design[variable.parent_component().name], variable.index()
    if index is None:
        return given
    return given[",".join(map(str, index if isinstance(index, tuple) else [index]))]
