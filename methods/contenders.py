"""What stands for a method: a name, the GA's settings, a function, a pymoo algorithm or a file."""

import hashlib
import weakref
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from types import CodeType
from typing import Any, NamedTuple

from ..algebra.pyomo_types import Model
from ..algebra.record import problem_of
from ..evaluation.log import Log
from ..evaluation.scoring import Scorer
from ..evaluation.settings import Settings
from ..evaluation.task import Task
from ..evaluation.workers import Workers
from ..heuristics.own.method import Heuristic, OwnHeuristic, is_of_pymoo
from ..heuristics.own.problem import SearchProblem
from ..models.errors import InputError, unknown
from ..models.ga_settings import DUTHIE_WALLER, GASettings
from ..solvers.running.budget import Budget
from .choice import method_named
from .problems import PROBLEMS
from .scripts import HeuristicFile


def search_problem(
    model: Model, *, workers: int = 1, scheduler: str | None = None
) -> SearchProblem:
    """The `model` as it is now, for a heuristic of your own to score plans on.

    It uses the GA's evaluator, with its cache and warm starts, and leaves the model's variables
    alone. `workers` and `scheduler` are as in `solve`.
    """
    stack, task, budget = ExitStack(), Task.of(model), Budget()
    task = task.changed(workers=stack.enter_context(Workers(workers, scheduler)))
    problem = SearchProblem(Scorer(task, budget, Log(task, budget), of_designs=True))
    weakref.finalize(problem, stack.close)
    return problem


def ga_settings(model: Model, preset: str | GASettings) -> GASettings:
    if isinstance(preset, GASettings):
        return preset
    problem = PROBLEMS.get(problem_of(model))
    presets = {"default": GASettings(), "paper": problem.paper_ga if problem else DUTHIE_WALLER}
    if preset not in presets:
        raise InputError(unknown("preset", preset, presets))
    return presets[preset]


class Contender(NamedTuple):
    name: str
    # The name of the `Method` that runs.
    method: str
    preset: str | GASettings | None = None
    heuristic: Heuristic | None = None

    @classmethod
    def of(cls, given: Any) -> "Contender":
        if isinstance(given, Contender):
            return given
        if isinstance(given, str) and ".py:" in given:
            path, _, name = given.rpartition(":")
            found = HeuristicFile.named(Path(path), name).found()
            return cls.of(found).called(name)
        if given == "paper" or isinstance(given, GASettings):
            return cls("paper" if given == "paper" else "ga", "ga", given)
        if isinstance(given, str):
            return cls(given, method_named(given).name)
        if not (is_of_pymoo(given) or (callable(given) and not isinstance(given, type))):
            raise InputError(
                "a method is a name, a GASettings, a function of a problem and a seed, or a "
                f"pymoo algorithm such as GA(), not {given!r}."
            )
        name = getattr(given, "__name__", type(given).__name__)
        return cls(name, OwnHeuristic.name, None, Heuristic(name, given))

    def called(self, name: str) -> "Contender":
        return self._replace(
            name=name, heuristic=self.heuristic and self.heuristic._replace(name=name)
        )

    def settings(self, model: Model, usual: Settings) -> Settings:
        ga = usual.ga if self.preset is None else ga_settings(model, self.preset)
        return replace(usual, ga=ga, heuristic=self.heuristic)

    @property
    def identity(self) -> str:
        """What tells it from another of its name: its settings, or a function's own code."""
        if self.heuristic is None:
            return self.method if self.preset is None else f"ga, {self.preset}"
        search = self.heuristic.search
        if is_of_pymoo(search):
            return f"{type(search).__name__}, {getattr(search, 'pop_size', '')}"
        code = getattr(search, "__code__", None)
        stated = getattr(search, "source", None) or repr(code and _instructions(code)).encode()
        return f"a function, {hashlib.sha256(stated).hexdigest()[:12]}"


def _instructions(code: CodeType) -> list[object]:
    """Without its place in a file, and its comments."""
    constants = (
        _instructions(own)
        if isinstance(own, CodeType)
        else sorted(map(repr, own))
        if isinstance(own, frozenset)
        else own
        for own in code.co_consts
    )
    return [code.co_code, code.co_names, *constants]
