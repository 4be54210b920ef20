"""Register `SolverFactory("equilane")`, without making `import equilane` wait for Pyomo."""

import sys
from importlib import import_module, util
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_FACTORY = "pyomo.opt"


def _register() -> None:
    import_module(".methods.pyomo_solver", __package__)


class _AfterImport:
    """Finds no module itself. It only follows the import of Pyomo's factory with our own."""

    is_looking = False

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if name != _FACTORY or self.is_looking:
            return None
        self.is_looking = True
        try:
            spec = util.find_spec(name)
        finally:
            self.is_looking = False
        loader: Any = spec and spec.loader
        if loader is not None:
            run = loader.exec_module

            def run_and_register(module: ModuleType) -> None:
                run(module)
                if module.__name__ == _FACTORY:
                    _register()

            loader.exec_module = run_and_register
        return spec


def register_solver() -> None:
    if "pyomo.opt" in sys.modules:
        _register()
    else:
        sys.meta_path.insert(0, _AfterImport())
