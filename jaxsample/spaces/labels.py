"""Reading DataFrames, Series and mappings by their labels, as a table's columns are read."""

import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from jaxsample.errors import InputError
from jaxsample.io.tables import headers

_DEFAULT_NAME = re.compile(r"(x|y|output)\d*")


def columns(label: str, given: Any, names: Sequence[str]) -> list[Any] | None:
    """The named parts of `given`, in order; None if it has no names, and is read by position."""
    keys = _keys(given)
    found = headers.matches(keys, names)
    if not found and not isinstance(given, Mapping):
        if len(names) == 1 or not any(isinstance(key, str) for key in keys):
            return None
        if all(map(_DEFAULT_NAME.fullmatch, names)):
            warnings.warn(
                f"{label} has the labels {keys[:30]}, and is read by position as {list(names)}; "
                "give the study those names to have it read by them.",
                stacklevel=2,
            )
            return None
    if complaint := headers.complaint(keys, names):
        raise InputError(f"In {label}, {complaint}")
    parts = [given[keys[found[name][0]]] for name in names]
    return [in_order_of(parts[0], part, label) for part in parts]


def among(given: Any, names: Sequence[str]) -> list[str]:
    """Those of the names that `given` has a part for."""
    return list(headers.matches(_keys(given), names))


def _keys(given: Any) -> list[Any]:
    for attribute in ("column_names", "columns"):  # of Arrow; of pandas and Polars
        if hasattr(type(given), attribute):
            return list(getattr(given, attribute))
    return list(given.keys()) if hasattr(given, "keys") else []


def _index(given: Any) -> Any:
    """The row labels of a DataFrame or a Series."""
    index = getattr(given, "index", None)
    return index if hasattr(index, "get_indexer") else None


def rows_of(given: Any, names: Sequence[str]) -> Any:
    """Something that carries the labels of the rows of `given`, if it has any."""
    if isinstance(given, Mapping):
        return (columns("x", given, names) or [None])[0]
    is_one_point = getattr(given, "ndim", 0) == 1 and len(names) > 1
    return None if is_one_point else given


def in_order_of(leader: Any, given: Any, label: str) -> Any:
    """`given`, with its rows in the order of the leader's, where pandas labels both."""
    if isinstance(given, Mapping):
        return {key: in_order_of(leader, part, label) for key, part in given.items()}
    wanted, own = _index(leader), _index(given)
    if wanted is None or own is None or len(wanted) != len(own) or len(own) < 2:
        return given
    if wanted.equals(own):
        return given
    # Labels that merely count the rows may be pandas's own, and mean nothing.
    counted = [list(index) == list(range(len(index))) for index in (wanted, own)]
    same_labels = own.is_unique and set(wanted) == set(own)
    if same_labels and not counted[1]:
        return given.iloc[own.get_indexer(wanted)]
    if not same_labels and any(counted):
        return given
    raise InputError(
        f"The rows of {label} are labelled {list(own[:4])}..., and those that they go with "
        f"{list(wanted[:4])}...; use .loc[...] to pair them by label, or .to_numpy() by position."
    )
