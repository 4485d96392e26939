"""The one list of what is built in. Free of JAX, so that printing it is instant."""

import pkgutil
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from jaxsample.errors import InputError, unknown_name


class Method(NamedTuple):
    home: str  # its file and its class, within the package of its kind
    summary: str


STRATEGIES = {
    "guess": Method("taylor.GUESS", "standard deviation times (1 + Taylor remainder)"),
    "tead": Method("taylor.TEAD", "distance plus Taylor remainder"),
    "ggess": Method(
        "taylor.GGESS", "variance plus squared error of a Taylor step to the nearest sample"
    ),
    "eigf": Method("variance.EIGF", "variance plus squared difference from the nearest sample"),
    "mmse": Method("variance.MMSE", "variance alone"),
    "wmmse": Method(
        "variance.WMMSE", "variance times the nearest sample's squared leave-one-out error"
    ),
    "mepe": Method("mepe.MEPE", "variance and leave-one-out error, adaptively weighted"),
    "masa": Method("masa.MASA", "distance plus the disagreement of five Gaussian processes"),
    "dl_ased": Method(
        "dl_ased.DLASED",
        "corners first, then Delaunay discrepancy and modelled leave-one-out error",
    ),
    "lhs": Method(
        "space_filling.LHS", "an optimised Latin hypercube, farthest point first (not adaptive)"
    ),
    "auto": Method(
        "auto.Auto", "variance reduction over the domain, weighted towards where the errors are"
    ),
    "es_loo": Method(
        "es_loo.ESLOO", "expected improvement of the modelled leave-one-out error, times repulsion"
    ),
    "mice": Method("mice.MICE", "mutual information with the other candidates"),
    "lola_voronoi": Method(
        "lola.LOLAVoronoi", "the Voronoi cell that is largest and least linear (no surrogate)"
    ),
    "voronoi": Method("voronoi.Voronoi", "the largest Voronoi cell (no surrogate)"),
    "cv_voronoi": Method(
        "voronoi.CVVoronoi", "the Voronoi cell of the greatest leave-one-out error"
    ),
    "model_error": Method(
        "model_error.ModelError", "disagreement with earlier models, times distance"
    ),
    "imse": Method("imse.IMSE", "variance reduction over reference points"),
    "s_optimal": Method(
        "optimal.SOptimal", "volume and orthogonality of the information matrix (needs pce)"
    ),
    "d_optimal": Method("optimal.DOptimal", "determinant of the information matrix (needs pce)"),
    "farthest": Method("space_filling.Farthest", "distance alone (no surrogate)"),
    "wmvas": Method("wmvas.WMVAS", "variance times the predicted value"),
    "wmvas_voronoi": Method("wmvas.WMVASVoronoi", "wmvas among the vertices of the Voronoi cells"),
    "vigf": Method("variance.VIGF", "variance of the improvement for global fit"),
    "ei": Method("improvement.EI", "expected improvement: seeks the minimum, not a good fit"),
    "grid": Method(
        "space_filling.Grid", "a full factorial grid, farthest point first (not adaptive)"
    ),
    "random": Method("space_filling.Random", "uniform random points (not adaptive)"),
}

# Appended to a strategy's name, as in `eigf+repulsion`.
WRAPPERS = {
    "repulsion": Method(
        "wrappers.Repulsion", "multiplies the score by a repulsion from the samples"
    ),
    "swarm": Method("wrappers.Swarm", "maximises the score by particle swarm"),
}

SURROGATES = {
    "gp": Method("gp.GP", "Gaussian process: isotropic Matérn 3/2, zero mean"),
    "kriging": Method(
        "gp.Kriging", "Gaussian process: Matérn 5/2 with a length scale per input, constant mean"
    ),
    "auto": Method("auto.Auto", "structured, and as much of fronts as validation supports"),
    "structured": Method(
        "structured.Structured",
        "Gaussian process that finds sums, products, ridges, logarithms and noise",
    ),
    "fronts": Method(
        "fronts.Fronts", "eight Gaussian processes on learnt coordinates, for jumps and kinks"
    ),
    "uncentred": Method(
        "gp.Uncentred", "Gaussian process: squared exponential, prior mean zero in your units"
    ),
    "rbf": Method("rbf.RBF", "radial basis functions: multiquadrics of fitted width, and a plane"),
    "pce": Method("pce.PCE", "sparse Legendre polynomials, chosen by least-angle regression"),
    "dgcn": Method(
        "dgcn.DGCN", "Gaussian process whose length scales and noise come from neural networks"
    ),
    "pnn": Method("pnn.PNN", "five bootstrapped neural networks, each with a mean and a variance"),
    "svgp": Method("svgp.SVGP", "sparse variational Gaussian process, for thousands of samples"),
}

DESIGNS = {
    "lhs": "a maximin Latin hypercube",
    "lhs_corners": "the corners of the box, and a Latin hypercube for the rest",
    "sobol": "scrambled Sobol points",
    "random": "uniform random points",
    "grid": "a full factorial grid, faces included",
}

METRICS = {
    "r2_best": "the highest R² of the run",
    "r2_area": "the mean of the best R² so far",
    "r2_final": "R² at the budget",
    "rmse_final": "root mean square error at the budget",
    "wrmse_final": "the same, weighted by the size of the true value",
    "relative_mse_final": "mean square error over the variance of the truth",
    "samples_to_target": "samples until the RMSE is below a target",
}

CURVES = {
    "crps": "continuous ranked probability score: the error of the whole predictive distribution",
    "nlpd": "negative log predictive density",
    "coverage": "the share of the truth within the 95% band",
    "max_error": "the largest absolute error",
}

PROTOCOLS = {
    "fast": "refit at 10% growth; 2,048 candidates; 8,192 test points",
    "paper": "refit at every step; 5,000 candidates per input; 100,000 test points",
}

FIXED_PROBLEMS = {
    "hump_single": 1,
    "hump_two": 1,
    "gram_lee": 1,
    "becker_lago": 2,
    "eggholder": 2,
    "himmelblau": 2,
    "branin": 2,
    "drop_wave": 2,
    "ishigami": 3,
    "hartmann6": 6,
    "franke": 2,
    "hartmann3": 3,
    "friedman": 5,
    "gramacy_lee6": 6,
    "otl_circuit": 6,
    "piston": 7,
    "peaks": 2,
    "peaks_wide": 2,
    "peaks_widest": 2,
    "shekel2": 2,
    "shekel3": 3,
    "shekel4": 4,
    "shekel_five2": 2,
    "shekel_five3": 3,
    "shekel_five4": 4,
    "modified_ishigami": 2,
    "modified_ishigami_unit": 2,
    "gaussian_mixture": 2,
}

# Named with the dimension appended, as in `ackley12`. The value is the least dimension.
SCALABLE_PROBLEMS = {
    "ackley": 1,
    "gp_draws": 1,
    "michalewicz": 1,
    "rosenbrock": 2,
    "schwefel": 1,
    "styblinski_tang": 1,
}

STRATEGY_GROUPS = {
    "guess10": (
        *("guess", "tead", "ggess", "eigf", "mmse"),
        *("wmmse", "mepe", "masa", "dl_ased", "lhs"),
    )
}

PROBLEM_GROUPS: dict[str, tuple[str, ...]] = {
    "guess26": (
        *("hump_single", "hump_two", "gram_lee"),
        *("becker_lago", "eggholder", "himmelblau", "branin", "drop_wave"),
        *("schwefel2", "michalewicz2"),
        *("ishigami", "rosenbrock3", "ackley3", "michalewicz3"),
        *("rosenbrock4", "ackley4", "michalewicz4", "styblinski_tang4"),
        *("hartmann6", "rosenbrock6", "ackley6", "michalewicz6"),
        *("rosenbrock8", "ackley8", "michalewicz8", "styblinski_tang8"),
    )
}
PROBLEM_GROUPS["rotated26"] = tuple(f"rotated_{name}" for name in PROBLEM_GROUPS["guess26"])


def classes(package: str, methods: Mapping[str, Method]) -> dict[str, Any]:
    """The class of each method, by name."""
    homes = {name: method.home.replace(".", ":") for name, method in methods.items()}
    return {name: pkgutil.resolve_name(f"{package}.{home}") for name, home in homes.items()}


def check_metric(metric: str, target_rmse: float | None, curves: Iterable[str] = ()) -> None:
    """`curves` are the further metrics that were measured."""
    if metric not in (known := [*METRICS, *(f"{name}_final" for name in curves)]):
        if (name := str(metric).removesuffix("_final")) in CURVES and f"{name}_final" not in known:
            raise InputError(f"{name} was not measured; give it in metrics (--metrics).")
        raise unknown_name("metric", metric, known)
    if metric == "samples_to_target" and target_rmse is None:
        raise InputError("samples_to_target needs a target; give target_rmse (--target-rmse).")


def expand(items: Any, groups: Mapping[str, tuple[str, ...]]) -> list[Any]:
    """Flatten names, comma-separated names, groups and objects into names and objects."""
    if isinstance(items, str):
        names = [name.strip().partition("+") for name in items.split(",") if name.strip()]
        return [
            m + plus + suffix for name, plus, suffix in names for m in groups.get(name, (name,))
        ]
    if isinstance(items, Iterable):
        return [member for item in items for member in expand(item, groups)]
    return [items]
