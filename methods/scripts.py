"""A modeler's Python files, the only files that run as code: edits, models and heuristics."""

import hashlib
import inspect
import json
import logging
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar, Self

from ..instances.tables.sources import Sources
from ..models.arrays import Fields
from ..models.errors import InputError, unknown
from ..models.files import without_folder
from ..models.frozen import Frozen


@dataclass(frozen=True)
class Script(Frozen):
    """It holds the text, so that it reaches workers that cannot see the file."""

    path: str
    source: bytes
    parameters: Mapping[str, Any] = field(default_factory=dict)

    entry: str = ""
    # Those of its function.
    arguments: ClassVar[str]
    warnings: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def read(cls, path: Path, parameters: Mapping[str, Any] | None = None) -> Self:
        return cls(str(path), Sources().raw(path), parameters or {})

    @property
    def name(self) -> str:
        return ""

    @property
    def hashes(self) -> dict[str, str]:
        return {Path(self.path).name: hashlib.sha256(self.source).hexdigest()}

    @property
    def stated(self) -> Fields:
        """The parameters, as JSON can hold them."""
        shown = {name: without_folder(parameter) for name, parameter in self.parameters.items()}
        return dict(json.loads(json.dumps(shown, default=str), parse_constant=str))

    def placed(self, error: BaseException) -> InputError | None:
        """The error at this file's line, if it passed through one."""
        lines = [
            frame.lineno
            for frame in traceback.extract_tb(error.__traceback__)
            if frame.filename == self.path
        ]
        if isinstance(error, SyntaxError) and error.filename == self.path:
            lines.append(error.lineno)
        hint = " Ids are text: write '1', not 1." * ("not valid for indexed" in str(error))
        said = f"{type(error).__name__}: {error}{hint}"
        return InputError(f"{self.path}, line {lines[-1]}: {said}") if lines else None

    @contextmanager
    def _function(self) -> Iterator[Any]:
        """The file's one function. While it runs, it can import the files beside it."""
        from pyomo.common.log import LoggingIntercept

        module = ModuleType(f"equilane_{self.entry}")
        folder = str(Path(self.path).absolute().parent)
        module.__file__ = self.path
        sys.modules[module.__name__] = module
        sys.path.append(folder)
        try:
            # Pyomo logs an error before it raises it, which would say the same thing twice.
            with LoggingIntercept(module="pyomo.core", level=logging.ERROR):
                exec(compile(self.source, self.path, "exec"), vars(module))
                function = getattr(module, self.entry, None)
                if function is None:
                    raise InputError(
                        f"{self.path}: defines no function `{self.entry}({self.arguments})`."
                    )
                yield function
        except (Exception, SystemExit) as error:
            plain = error if isinstance(error, InputError) else None
            raise self.placed(error) or plain or InputError(f"{self.path}: {error}") from error
        finally:
            sys.modules.pop(module.__name__, None)
            with suppress(ValueError):
                del sys.path[len(sys.path) - 1 - sys.path[::-1].index(folder)]

    def _sign(self, model: Any) -> None:
        from ..algebra.record import record_of

        record_of(model).scripts.append(self)


@dataclass(frozen=True)
class EditFile(Script):
    entry: str = "edit"
    arguments = "model"

    def __call__(self, model: Any) -> None:
        with self._function() as edit:
            returned = edit(model)
        if returned is not model and isinstance(returned, type(model)):
            raise InputError(f"{self.path}: `edit` returned another model. Change the given one.")
        self._sign(model)


class HeuristicFile(Script):
    arguments = "problem, seed"

    @classmethod
    def named(cls, path: Path, name: str) -> Self:
        return replace(cls.read(path), entry=name)

    def found(self) -> Any:
        """For a function, itself: so it runs within its file, and errors name their line."""
        with self._function() as found:
            return self if inspect.isfunction(found) else found

    def __call__(self, problem: object, seed: int) -> None:
        with self._function() as search:
            search(problem, seed)


@dataclass(frozen=True)
class ModelFile(Script):
    """A case whose `build(**parameters)` returns the model."""

    entry: str = "build"
    arguments = "**parameters"

    @property
    def name(self) -> str:
        return Path(self.path).stem

    def check_names(self, names: Iterable[str]) -> None:
        with self._function() as build:
            self._check(build, names)

    def _check(self, build: Callable[..., Any], names: Iterable[str]) -> None:
        taken = inspect.signature(build).parameters
        if all(parameter.kind is not parameter.VAR_KEYWORD for parameter in taken.values()):
            for name in (name for name in names if name not in taken):
                cause = (
                    unknown("parameter", name, taken) if taken else f"`build` takes no '{name}'."
                )
                raise InputError(f"{self.path}: {cause}")

    def build(self) -> Any:
        from pyomo.environ import Block

        with self._function() as build:
            self._check(build, self.parameters)
            model = build(**self.parameters)
        if not (isinstance(model, Block) and model.is_constructed()):
            kind = type(model).__name__
            raise InputError(f"{self.path}: `build` must return a Pyomo ConcreteModel, not {kind}.")
        self._sign(model)
        return model


def is_building() -> bool:
    """Whether a modeler's model file is running now."""
    return f"equilane_{ModelFile.entry}" in sys.modules


def is_model_file(case: object) -> bool:
    return isinstance(case, str | Path) and Path(case).suffix.lower() == ".py"
