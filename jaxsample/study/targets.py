"""The accuracy at which a study may stop."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from jaxtyping import Float

from jaxsample.errors import InputError, check_setting
from jaxsample.spaces.outputs import Outputs

Target = Literal["target_r2", "target_wrmse"]
Values = Float[np.ndarray, "points width"]


@dataclass(frozen=True)
class Targets:
    r2: float | None
    wrmse: float | None

    def __post_init__(self) -> None:
        if self.r2 is not None and not 0 < self.r2 < 1:
            raise InputError(f"target_r2 is {self.r2}; give a number between 0 and 1.")
        check_setting("target_wrmse", self.wrmse, positive=True)

    def __bool__(self) -> bool:
        return self.r2 is not None or self.wrmse is not None

    def met(
        self, actual: Values, predicted: Values, everywhere: Values, outputs: Outputs
    ) -> set[Target]:
        """The targets that these predictions meet, in every output.

        `everywhere` is the output all over the space. Its variance is what R² is relative to: that
        of the runs would flatter, as adaptive runs gather at the extremes. The error of a
        logarithm is relative already, and is not weighted.
        """
        errors, met = actual - predicted, set[Target]()
        if self.r2 is not None:
            offsets = everywhere - everywhere[0]
            spread = outputs.pooled(offsets - offsets.mean(axis=0))
            if np.all(outputs.pooled(errors) < np.sqrt(1 - self.r2) * spread):
                met.add("target_r2")
        if self.wrmse is not None:
            sizes = np.abs(actual).mean(axis=0)
            usual = np.array([sizes[span].mean() for span in outputs.spans.values()])
            with np.errstate(invalid="ignore"):  # outputs that are all zero meet nothing
                weights = np.where(outputs.are_logs, 1, np.abs(actual) / usual[outputs.owners])
            if np.all(outputs.pooled(np.sqrt(weights) * errors) < self.wrmse):
                met.add("target_wrmse")
        return met
