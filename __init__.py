"""Equity-aware transport network design: one Pyomo model, solved exactly and by GA.

`load` reads a case, and `build` makes its bilevel Pyomo model, which you may edit. `solve`,
`compare`, `pareto` and `export` all follow that model. `plot` and `save` take their answers.
"""

import lazy_loader

from .methods import pyomo_solver as _registered_with_pyomo  # noqa: F401
from .models.version import __version__ as __version__

# The public names stand in `__init__.pyi`. Each is imported on first use, to keep `--help` quick.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
