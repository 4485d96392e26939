"""Filling in a template. A page holds all that it needs, and makes no request."""

import dataclasses
import functools
import json
import math
from collections.abc import Mapping
from importlib import resources
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup

from jaxsample.version import __version__


def render(template: str, **values: Any) -> str:
    """Text among the values is escaped, and so is what goes to a script through `tojson`."""
    html = _environment().get_template(template).render(values)
    return html.encode(errors="replace").decode()  # a name from a file may be no valid Unicode


def rounded(values: Any, digits: int) -> np.ndarray:
    """To some significant digits, which keeps a page small."""
    array = np.asarray(values, float)
    return np.reshape([float(f"{value:.{digits}g}") for value in array.ravel()], array.shape)


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxsample.pages"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"static": _static, "plotly": _plotly, "version": __version__}
    environment.policies |= {"json.dumps_function": _as_json, "json.dumps_kwargs": {}}
    return environment


def _static(name: str) -> Markup:
    return Markup((resources.files("jaxsample.pages") / "static" / name).read_text("utf-8"))


def _plotly() -> Markup:
    from plotly.offline import get_plotlyjs

    return Markup(get_plotlyjs())


def _as_json(value: Any) -> str:
    return json.dumps(_plain(value), separators=(",", ":"), allow_nan=False)


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity, and a plot leaves a gap for null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if dataclasses.is_dataclass(value):
        value = vars(value)
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return value
