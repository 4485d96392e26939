"""Fitted parameters as named arrays. The names are the file format's, and not the code's.

A name has the fields on the way to an array, but as they are `stored_as`. Versions 1 to 3 had the
code's own paths, which `migrated` renames.
"""

import re
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxsample.kernels import Kernel
from jaxsample.numerics.pytree import Path, leaves_with_fields, map_with_fields

Arrays = Mapping[str, np.ndarray]

# Parameters that an older file may lack, and what they then were.
_FORMERLY = {"discord": 0.0, "thorough": False, "fits": np.int32(0)}
_RENAMED = {
    r"\.unknowns\.link\.": ".kernel.link.",
    r"\.(unknowns(\.values|\.own)?|hyper|history)\.": ".",
    r"\.structured\.": ".first.",
    r"\.fronts\.": ".second.",
    r"\.exacting$": ".thorough",
}
_LOGARITHMS = {"log_noise": "noise", "log_noises": "gradient_noise"}


def _name(path: Path) -> str:
    names = (step.declared.get("stored_as", step.name) for step in path)
    return ".".join(filter(None, ("fit", *names)))


def named(fits: Any) -> dict[str, np.ndarray]:
    return {_name(path): leaf for path, leaf in leaves_with_fields(fits)}


def restored(like: Any, arrays: Arrays, is_older: bool) -> Any:
    """Fits with the structure and the shapes of `like`."""

    def is_absent(path: Path) -> bool:
        is_optional = bool(path) and path[-1].declared.get("optional", False)
        return is_optional and not any(name.startswith(_name(path)) for name in arrays)

    def stored(path: Path, leaf: Any) -> Any:
        if is_absent(path):
            return None
        name = _name(path)
        if is_older and name not in arrays:  # a user's own parameters have kept their paths
            name = ".".join(["fit", *(step.name for step in path)])
            if name not in arrays and path[-1].name in _FORMERLY:
                return np.full(leaf.shape, _FORMERLY[path[-1].name])
        return arrays[name].reshape(leaf.shape)

    return map_with_fields(stored, like, is_absent)


def migrated(arrays: Arrays, kernel: Kernel | None, dim: int) -> dict[str, np.ndarray]:
    """The arrays of versions 1 to 3, under their present names too.

    With gradients or a fidelity, those held the logarithms of factors on a given `kernel`.
    """
    found = {}
    for name, array in arrays.items():
        for pattern, replacement in _RENAMED.items():
            name = re.sub(pattern, replacement, name)
        stem, _, last = name.rpartition(".")
        if last in _LOGARITHMS:
            found[f"{stem}.{_LOGARITHMS[last]}"] = np.exp(array)
        elif last == "kernel" and kernel is not None:
            given = named(kernel.sized(dim))
            factors = np.split(np.exp(array), np.cumsum([np.size(v) for v in given.values()])[:-1])
            for (part, value), factor in zip(given.items(), factors, strict=True):
                found[name + part.removeprefix("fit")] = factor * np.ravel(jax.device_get(value))
        else:
            found[name] = array
    return found | dict(arrays)
