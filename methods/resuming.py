"""A run's checkpoint: which search and model it is of, and what it keeps of an older format."""

import zlib
from hashlib import blake2b
from pathlib import Path

import numpy as np

from ..evaluation.log import Log
from ..evaluation.scoring import ranked
from ..evaluation.task import Task
from ..formulations.fingerprint import fingerprint
from ..models.arrays import Floats
from ..solvers.running.budget import Budget
from ..solvers.running.checkpoint import Checkpoint

_PLANS_KEPT = 5


def with_checkpoint(
    task: Task, budget: Budget, log: Log, path: Path, search: str, resume: bool
) -> Task:
    """The budget saves to it from now on. The task comes back with any plans that it inherits."""
    search += "" if task.start is None else f", start {zlib.crc32(task.start.tobytes()):x}"
    # Plans are saved as rows of numbers, so the order of the variables counts too.
    order = blake2b(
        repr([variable.name for variable in task.bilevel.design.variables]).encode(), digest_size=8
    )
    identity = f"{fingerprint(task.bilevel.model)} {order.hexdigest()}"
    budget.checkpoint = checkpoint = Checkpoint(path, search, identity, resume)
    inherited = list(checkpoint.saved("inherited").get("designs", ()))
    if checkpoint.unverified:
        inherited = _plans_of_format_1(task, checkpoint)
        log.warnings.append(
            f"{path.name} has format 1, which does not say enough of its model. Its best plans "
            "were scored again and kept, and the search began anew."
        )
    if inherited:
        budget.keep("inherited", lambda: {"designs": inherited})
    return task.changed(inherited=inherited)


def _plans_of_format_1(task: Task, checkpoint: Checkpoint) -> list[Floats]:
    """Its `signature` ends in the design's bounds. The GA's plans are genes, not designs."""
    saved, design, space = checkpoint.unverified, task.bilevel.design, task.space
    bounds = np.clip(np.append(design.lower, design.upper), -1e30, 1e30)
    stored = saved.get("signature", np.empty(0))[-len(bounds) :]
    if stored.shape != bounds.shape or not np.allclose(stored, bounds, rtol=1e-8):
        raise checkpoint.of_another_model()
    designs = [design for name, own in saved.items() if name.endswith(".designs") for design in own]
    if len(plans := saved.get("scores.plans", ())):
        genes = len(space.genes)
        if plans.shape[1] != genes + len(space.reals) or (plans[:, :genes] >= space.sizes).any():
            raise checkpoint.of_another_model()
        designs += list(space.decode(plans[ranked(saved["scores.scores"])[:_PLANS_KEPT]]))
    return designs
