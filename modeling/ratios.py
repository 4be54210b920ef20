"""The default cap on a trip's cost ratio, in the models of Caggiani et al. (2017)."""

from ..algebra.declarations import Calibration
from ..models.errors import InputError


def max_ratio_from_crisp_optimum(calibration: Calibration) -> float:
    """A rule for `calibrate`, which gives it the `calibration`.

    It returns a cap that is the share `ratio_cut` under the crisp optimum's `worst_ratio`.
    """
    parameters = calibration.parameters
    ratio = calibration.solve("For `max_ratio`", mode="crisp").metrics.get("worst_ratio")
    if ratio is None:
        calibration.warn(
            "No crisp design was found to take `max_ratio` from, so it is 1. Set it yourself."
        )
        return float(max(1.0, 2 * parameters.min_ratio))
    cap = float((1 - parameters.ratio_cut) * ratio)
    if parameters.mode == "fuzzy" and parameters.min_ratio >= cap:
        raise InputError(
            f"`min_ratio` ({parameters.min_ratio:g}) must be below `max_ratio`, which is {cap:.4g} "
            f"by default: {parameters.ratio_cut:.0%} under the crisp optimum's worst ratio."
        )
    return cap
