"""What ES-LOO's errors owe to two settings of Mohammadi et al., and to the seeds.

On the OTL circuit, the first GP's length scales are freed from DiceKriging's cap. On Hartmann, the
criteria take the best of 2,048 candidates, and do not climb from there to a face of the box.
"""

import numpy as np
import pandas as pd
from scipy import stats

import jaxsample as js
from experiments.common import Experiment
from experiments.papers.es_loo.es_loo import KRIGING, sweep
from experiments.papers.es_loo.es_loo_repulsion import habits
from jaxsample.strategies import ESLOO, MMSE

UNCAPPED = KRIGING.replace(length_scale_bounds=(1e-3, 100.0))


class ESLOOAtCandidates(ESLOO):
    refine = False


class MMSEAtCandidates(MMSE):
    refine = False


def summary(result: js.SweepResult, cap: float) -> pd.DataFrame:
    """The medians, with 95% intervals by the bootstrap over seeds."""
    table = habits(result).drop(columns="gap").assign(cap=cap)
    errors = result.runs.pivot(index="seed", columns="strategy", values="rmse_final")
    medians = stats.bootstrap(
        [errors[table["strategy"]].to_numpy()], np.median, method="percentile", rng=0
    )
    low, high = medians.confidence_interval
    return table.assign(seeds=len(errors), rmse_low=low, rmse_high=high)


def main() -> None:
    experiment = Experiment(__doc__)
    climbing = {"es_loo": "es_loo", "mmse": "mmse"}
    unclimbed = {"es_loo, no climb": ESLOOAtCandidates(), "mmse, no climb": MMSEAtCandidates()}
    cases = [
        ("hartmann3", climbing | unclimbed, 30, KRIGING),
        ("otl_circuit", climbing, 5, KRIGING),
        ("otl_circuit", climbing, 5, UNCAPPED),
    ]
    tables = [
        summary(sweep(experiment, *case, kriging=kriging), kriging.length_scale_bounds[1])
        for *case, kriging in experiment.some(cases)
    ]
    experiment.save("es_loo_settings", *tables, show=True)


if __name__ == "__main__":
    main()
