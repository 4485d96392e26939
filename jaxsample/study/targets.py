"""The accuracy at which a study may stop, judged by cross-validation."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from jaxsample import metrics
from jaxsample.errors import InputError, check_setting
from jaxsample.study.driver import Stop
from jaxsample.study.emulator import Emulator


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

    def reached(self, emulator: Emulator) -> Stop | None:
        """The first target that every output meets."""
        from jaxsample.study.report import accuracy

        if self.r2 is not None and (accuracy(emulator)["r2"] >= self.r2).all():
            return "target_r2"
        if self.wrmse is not None:
            actual, predicted, _ = (
                np.reshape(v, (len(v), -1)).T for v in emulator.cross_validate()
            )
            with jax.enable_x64(True):
                errors = jax.vmap(metrics.weighted_rmse)(
                    jnp.asarray(actual), jnp.asarray(predicted)
                )
            if (np.asarray(errors) < self.wrmse).all():
                return "target_wrmse"
        return None
