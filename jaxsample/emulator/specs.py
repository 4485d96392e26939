"""Strategies and surrogates as JSON. Only built-in classes are ever rebuilt from a file."""

import dataclasses
import numbers
from typing import Any

import numpy as np

from jaxsample import kernels, strategies, surrogates, warps
from jaxsample.errors import InputError
from jaxsample.numerics.pytree import Pytree

CUSTOM = {"class": "custom"}


def _classes() -> dict[str, Any]:
    kernel_classes = [getattr(kernels, name) for name in (*kernels.__all__, "Sum", "Product")]
    return {
        **{f"kernels.{cls.__name__}": cls for cls in kernel_classes if isinstance(cls, type)},
        "warps.Asinh": warps.Asinh,
        **{f"strategies.{name}": cls for name, cls in strategies.BUILT_IN.items()},
        **{f"strategies.{name}": cls for name, cls in strategies.WRAPPERS.items()},
        **{f"surrogates.{name}": cls for name, cls in surrogates.BUILT_IN.items()},
        "surrogates.ensemble": surrogates.Ensemble,
        "surrogates.mixture": surrogates.Mixture,
        "surrogates.gradient_enhanced": surrogates.GradientEnhanced,
        "surrogates.multi_fidelity": surrogates.MultiFidelity,
    }


def to_json(thing: Pytree, without: str = "") -> dict[str, Any]:
    """The description of an object, or `CUSTOM` if any part of it is the user's own code.

    Fields named `without` are left at their defaults.
    """
    names = {cls: name for name, cls in _classes().items()}

    def describe(value: Any) -> Any:
        if type(value) in names:
            kept = (field.name for field in dataclasses.fields(value) if field.name != without)
            fields = {name: describe(getattr(value, name)) for name in kept}
            return {"class": names[type(value)], **fields}
        if isinstance(value, tuple | list):
            return [describe(item) for item in value]
        if value is None or isinstance(value, str):
            return value
        if isinstance(value, numbers.Real) or hasattr(value, "__array__"):
            return np.asarray(value).tolist()
        raise LookupError

    try:
        return describe(thing)
    except LookupError:
        return CUSTOM


def from_json(description: Any, role: str) -> Any:
    """The object described, where `role` is the argument by which a user can supply it."""
    if description == CUSTOM:
        raise InputError(
            f"The {role} was your own code, which is not stored; pass {role}=... to load."
        )

    def build(value: Any) -> Any:
        if isinstance(value, list):
            return tuple(map(build, value))
        if not isinstance(value, dict):
            return value
        fields = {name: build(item) for name, item in value.items() if name != "class"}
        cls = _classes()[value["class"]]
        # `formerly` says what a class did before it had a field, where that is not the default.
        return cls(**{**getattr(cls, "formerly", {}), **fields})

    try:
        return build(description)
    except (KeyError, TypeError):
        raise InputError(
            f"The stored {role}, {description}, is unknown; upgrade jaxsample, or pass {role}=..."
        ) from None
