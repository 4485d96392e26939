"""The names of what is built in. Free of JAX, so that listing them is instant."""

from collections.abc import Iterable, Mapping
from typing import Any

STRATEGIES = {
    "guess": "standard deviation times (1 + Taylor remainder)",
    "tead": "distance plus Taylor remainder",
    "ggess": "variance plus squared error of a Taylor step to the nearest sample",
    "eigf": "variance plus squared difference from the nearest sample",
    "mmse": "variance alone",
    "wmmse": "variance times the nearest sample's squared leave-one-out error",
    "mepe": "variance and leave-one-out error, adaptively weighted",
    "masa": "distance plus the disagreement of five Gaussian processes",
    "dl_ased": "corners first, then Delaunay discrepancy and modelled leave-one-out error",
    "lhs": "an optimised Latin hypercube, farthest point first (not adaptive)",
    "auto": "variance reduction over the domain, weighted towards where the errors are",
}

SURROGATES = {
    "gp": "Gaussian process: isotropic Matérn 3/2, zero mean",
    "kriging": "Gaussian process: Matérn 5/2 with a length scale per input, constant mean",
    "auto": "Gaussian process that finds sums, products, ridges, logarithms and noise",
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
}

# Named with the dimension appended, as in `ackley12`. The value is the least dimension.
SCALABLE_PROBLEMS = {
    "ackley": 1,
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

PROBLEM_GROUPS = {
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


def expand(items: Any, groups: Mapping[str, tuple[str, ...]]) -> list[Any]:
    """Flatten names, comma-separated names, groups and objects into names and objects."""
    if isinstance(items, str):
        names = [name.strip() for name in items.split(",") if name.strip()]
        return [member for name in names for member in groups.get(name, (name,))]
    if isinstance(items, Iterable):
        return [member for item in items for member in expand(item, groups)]
    return [items]
