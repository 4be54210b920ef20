"""A run's checkpoint: which search and model it is of, and what it keeps of an older format."""

import zlib
from hashlib import blake2b
from pathlib import Path

import numpy as np

from ..formulations.fingerprint import fingerprint
from ..models.arrays import Floats
from ..solvers.evaluation.scoring import ranked
from ..solvers.run import Run
from ..solvers.running.checkpoint import Checkpoint

_PLANS_KEPT = 5


def attach_checkpoint(run: Run, path: Path, search: str, resume: bool) -> None:
    search += "" if run.start is None else f", start {zlib.crc32(run.start.tobytes()):x}"
    # Plans are saved as rows of numbers, so the order of the variables counts too.
    order = blake2b(repr([it.name for it in run.bilevel.design.variables]).encode(), digest_size=8)
    identity = f"{fingerprint(run.bilevel.model)} {order.hexdigest()}"
    run.checkpoint = checkpoint = Checkpoint(path, search, identity, resume)
    if checkpoint.unverified:
        run.inherited = _plans_of_format_1(run, checkpoint)
        run.warnings.append(
            f"{path.name} has format 1, which does not say enough of its model. Its best plans "
            "were scored again and kept, and the search began anew."
        )
    elif saved := checkpoint.saved("inherited"):
        run.inherited = list(saved["designs"])
    if run.inherited:
        run.keep("inherited", lambda: {"designs": run.inherited})


def _plans_of_format_1(run: Run, checkpoint: Checkpoint) -> list[Floats]:
    """Its `signature` ends in the design's bounds. The GA's plans are genes, not designs."""
    saved, design, space = checkpoint.unverified, run.bilevel.design, run.space
    bounds = np.clip(np.append(design.lower, design.upper), -1e30, 1e30)
    stored = saved.get("signature", np.empty(0))[-len(bounds) :]
    if stored.shape != bounds.shape or not np.allclose(stored, bounds, rtol=1e-8):
        raise checkpoint.of_another_model()
    designs = [it for name, own in saved.items() if name.endswith(".designs") for it in own]
    if len(plans := saved.get("scores.plans", ())):
        genes = len(space.genes)
        if plans.shape[1] != genes + len(space.reals) or (plans[:, :genes] >= space.sizes).any():
            raise checkpoint.of_another_model()
        designs += list(space.decode(plans[ranked(saved["scores.scores"])[:_PLANS_KEPT]]))
    return designs
