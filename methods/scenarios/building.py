"""Any models as the scenarios of one: what they share, what is refused, and each one's own best."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.piecewise import PiecewiseData

from ...algebra.components import copy_model, forget_rules, on_each_solve
from ...algebra.pyomo_types import ByIndex, Component, Index, Model, Variable
from ...algebra.record import BuiltModel, Joined, record_of, warnings_of
from ...evaluation.bilevel import Bilevel, active_objective, check_model
from ...evaluation.design import DesignVariables, index_text
from ...evaluation.evaluator import Evaluator
from ...evaluation.scenario_parts import nearest_own_model
from ...formulations.fingerprint import fingerprint
from ...formulations.scenarios import formulation
from ...formulations.scenarios.copying import join
from ...formulations.scenarios.edits import state_of
from ...models.errors import InputError, examples, unknown
from ...solvers.running import deadline
from ..searching import solve_plainly

_TAKEN = re.compile(r"scenarios?|probability|level|own_best|(\w+_)?objective|cvar_\w+")


def over_scenarios(
    models: ByIndex[Model],
    probability: ByIndex[float] | None = None,
    *,
    risk: str = "expected",
    level: float = 0.9,
    recourse: Iterable[str | Component] = (),
) -> Model:
    """One model whose plan must hold in several scenarios. The given models are left as they are.

    `models` maps each scenario's name to a built model, and `probability` to its chance, equal by
    default. Their copies are the blocks `scenario[name]`, and all their constraints hold.

    Variables of one name are one decision, which stands on the new model under that name. Those in
    `recourse`, as "build" or "build[2-6]", may differ by scenario. So do helper variables.

    `risk` is "expected", "worst", "cvar" (the mean of the worst 1 − `level` of the probability) or
    "regret" (the largest shortfall from a scenario's own best, which this solves for).
    """
    if risk not in formulation.RISKS:
        raise InputError(unknown("risk", risk, formulation.RISKS))
    formulation.check_level(level)
    probability = _probabilities(models, probability)
    parts = {name: _Part(name, model) for name, model in models.items()}
    _check_senses(parts)
    named = [recourse] if isinstance(recourse, str | pyo.Component) else list(recourse)
    later = _entries_named(named, parts.values())
    helpers = {name for part in parts.values() for name in part.helpers}
    shared = _shared(parts, later | helpers)

    first = next(iter(parts.values()))
    whole = BuiltModel(first.model.name)
    formulation.add_scenarios(whole, probability)
    variables = {s: [part.variables[name] for name in shared] for s, part in parts.items()}
    join(whole, {s: part.model for s, part in parts.items()}, variables)
    formulation.add_risk(whole, risk, level)
    formulation.add_expected_metrics(whole)
    if any(isinstance(model.component("dual"), pyo.Suffix) for model in models.values()):
        whole.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    forget_rules(whole)
    _keep_records(whole)
    record_of(whole).joined = Joined(
        risk,
        [given if isinstance(given, str) else given.name for given in named],
        _notes(parts.values(), later),
        state_of(whole),
    )
    if risk == "regret":
        on_each_solve(whole, _find_own_bests, whole, known := dict[Any, Any]())
        _find_own_bests(whole, known)
    return whole


def _probabilities(models: ByIndex[Model], given: ByIndex[float] | None) -> dict[Index, float]:
    if not isinstance(models, Mapping) or not models:
        raise InputError("`models` must map each scenario's name to its model.")
    for name in (model for model in models if not isinstance(model, str | int | float)):
        raise InputError(f"a scenario's name must be text or a number, not {name!r}.")
    if given is None:
        return dict.fromkeys(models, 1 / len(models))
    if not hasattr(given, "keys"):
        raise InputError("`probability` must map each scenario's name to its chance.")
    for name in (name for name in dict(given) if name not in models):
        raise InputError(f"`probability`: {unknown('scenario', name, map(str, models))}")
    for name in (model for model in models if not isinstance(given.get(model), Real)):
        raise InputError(f"`probability` has no number for the scenario '{name}'.")
    formulation.check_probabilities(chances := {name: float(given[name]) for name in models})
    return chances


class _Part:
    """A copy of one scenario's model, with its design by name."""

    def __init__(self, name: Index, model: Model) -> None:
        try:
            check_model(model)
            self.model = copy_model(model)[0]
            design = DesignVariables(self.model)
            self.goal = record_of(self.model).goal = active_objective(self.model)
            self.variables = {_name_of(variable): variable for variable in design.variables}
            self.today = dict(zip(self.variables, design.do_nothing.tolist(), strict=True))
            self.helpers, self.doubtful = self._helpers()
        except InputError as error:
            raise InputError(f"the scenario '{name}': {error}") from error
        self.goal.deactivate()

    def _helpers(self) -> tuple[list[str], list[str]]:
        """Those that only measure the scenario, and those that could as well be decisions."""
        projects = set(map(id, record_of(self.model).projects))
        others = {
            name: variable
            for name, variable in self.variables.items()
            if not (variable.fixed or id(variable.parent_component()) in projects)
        }
        if not any(variable.is_continuous() for variable in others.values()):
            return [], []
        bilevel = Bilevel(self.model)
        worked_out = set(Evaluator(bilevel).helpers.tolist())
        in_equations = set(
            bilevel.row_reads[np.flatnonzero(bilevel.lower == bilevel.upper), :].indices
        )
        helpers, doubtful = [], []
        for name, variable in others.items():
            at = bilevel.design.position[id(variable)]
            is_measure = bilevel.dependent or at in in_equations or variable is self.goal.expr
            if isinstance(variable.parent_block(), PiecewiseData) or (
                at in worked_out and is_measure
            ):
                helpers.append(name)
            elif at in worked_out:
                doubtful.append(name)
        return helpers, doubtful


def _name_of(variable: Variable) -> str:
    name, index = variable.parent_component().name, index_text(variable.index())
    return name if index is None else f"{name}[{index}]"


def _check_senses(parts: ByIndex[_Part]) -> None:
    by_sense = {part.goal.is_minimizing(): name for name, part in parts.items()}
    if len(by_sense) > 1:
        raise InputError(
            f"the scenario '{by_sense[True]}' minimizes, and '{by_sense[False]}' maximizes. "
            "Give all the same sense."
        )


def _entries_named(named: list[object], parts: Iterable[_Part]) -> set[str]:
    known: dict[str, set[str]] = {}
    for name, variable in (item for part in parts for item in part.variables.items()):
        for spelling in (variable.parent_component().name, name, variable.name):
            known.setdefault(spelling, set()).add(name)
    found: set[str] = set()
    for given in (str(getattr(decision, "name", decision)) for decision in named):
        if given not in known:
            raise InputError(f"`recourse`: {unknown('design variable', given, known)}")
        found |= known[given]
    return found


def _shared(parts: ByIndex[_Part], own: set[str]) -> list[str]:
    names = dict.fromkeys(
        variable for part in parts.values() for variable in part.variables if variable not in own
    )
    for name in names:
        having = {s: part for s, part in parts.items() if name in part.variables}
        for lacking in (s for s in parts if s not in having):
            raise InputError(
                f"the scenarios' designs differ: '{next(iter(having))}' has {name}, and "
                f"'{lacking}' has not. Add it there, or name it in `recourse`."
            )
        variables = {s: part.variables[name] for s, part in parts.items()}
        traits = {
            "is in": {s: variable.domain.name for s, variable in variables.items()},
            "is fixed at": {
                s: variable.value for s, variable in variables.items() if variable.fixed
            },
            "if nothing is done is": {s: part.today[name] for s, part in parts.items()},
        }
        for trait, by_scenario in traits.items():
            if len(seen := {trait_value: s for s, trait_value in by_scenario.items()}) > 1:
                told = " and ".join(
                    f"{trait_value} in '{s}'" for trait_value, s in list(seen.items())[:2]
                )
                raise InputError(
                    f"the scenarios' designs differ: {name} {trait} {told}. Make them agree, or "
                    "name it in `recourse`."
                )
        if _TAKEN.fullmatch(root := re.split(r"[.\[]", name)[0]):
            raise InputError(
                f"a model over scenarios needs the name `{root}`. Rename that variable."
            )
    return list(names)


def _notes(parts: Iterable[_Part], later: set[str]) -> list[str]:
    helpers, doubtful = (
        dict.fromkeys(
            part.variables[name].parent_component().name
            for part in parts
            for name in getattr(part, kind)
            if name not in later
            and not isinstance(part.variables[name].parent_block(), PiecewiseData)
        )
        for kind in ("helpers", "doubtful")
    )
    helpers.pop("satisfaction", None)
    return [
        f"The value of {examples(helpers)} follows from the rest of a scenario, so each scenario "
        "has its own. To make it one decision, add constraints that set them equal."
    ] * bool(helpers) + [
        f"All scenarios share {examples(doubtful)}. If that only measures a scenario's outcome, "
        "name it in `recourse`."
    ] * bool(doubtful)


def _keep_records(whole: Model) -> None:
    """The whole is of the scenarios' problem, with all their files and warnings."""
    record, blocks = record_of(whole), dict(whole.scenario.items())
    scripts = (script for block in blocks.values() for script in record_of(block).scripts)
    record.scripts = list({script.path: script for script in scripts}.values())
    cases = {s: case for s, block in blocks.items() if (case := record_of(block).case) is not None}
    if len(cases) < len(blocks) or len({case.problem for case in cases.values()}) > 1:
        return
    hashes: dict[str, str] = {}
    for s, case in cases.items():
        for file, digest in case.hashes.items():
            hashes[file if hashes.get(file, digest) == digest else f"{file} in {s}"] = digest
    warnings = dict.fromkeys(
        warning
        if all(warning in case.warnings for case in cases.values())
        else f"In scenario {s}: {warning}"
        for s, block in blocks.items()
        for warning in warnings_of(block)
    )
    record.case = replace(next(iter(cases.values())), hashes=hashes, warnings=tuple(warnings))


def _find_own_bests(whole: Model, known: dict[Any, Any]) -> None:
    """Again for each scenario that an edit has changed. A best that the modeler has set stays."""
    doubts = record_of(whole).unproven = []
    is_limited = deadline.seconds_of_limit() is not None
    for done, (s, best) in enumerate(whole.own_best.items()):
        solved, found, is_proven, was_limited = known.get(s, (None, None, False, False))
        if found is not None and best.value != found:
            continue
        if (model := nearest_own_model(whole, s)) is None:
            if found is None:
                raise InputError(f"the scenario '{s}' reads a variable of another model.")
            is_proven = False
        elif solved != (now := fingerprint(model)) or (was_limited and not is_proven):
            # Half of a time limit stays for the search over all scenarios.
            result = solve_plainly(model, share=1 / (2 * len(whole.own_best) - done))
            if result.objective is None or not result.is_feasible:
                raise InputError(f"the scenario '{s}' has no best of its own. {result.verdict}")
            is_proven, best.value = result.status == "optimal", result.objective
            known[s] = now, result.objective, is_proven, is_limited
        if not is_proven:
            doubts.append(
                f"the scenario '{s}' may have a better plan of its own than {best.value:,.8g}"
            )


def hold_own_bests(whole: Model) -> None:
    """No later edit finds them again, as when a plan is fixed only to be scored."""
    record = record_of(whole)
    record.steps = [step for step in record.steps if step[0] is not _find_own_bests]
