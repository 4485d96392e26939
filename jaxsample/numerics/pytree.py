"""The base of every configuration and state: a frozen dataclass that JAX can look inside."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self, dataclass_transform

import jax


def static(**field_options: Any) -> Any:
    """Declare a field as structure: it is not traced, and changing it recompiles."""
    return dataclasses.field(metadata={"static": True}, **field_options)


def stored_as(name: str, *, optional: bool = False, **field_options: Any) -> Any:
    """Declare the name that files know a field by, so that the code may rename or move it.

    Under "" its contents count as the parent's own. An `optional` one is None if a file lacks it.
    """
    return dataclasses.field(metadata={"stored_as": name, "optional": optional}, **field_options)


def _register_lazily(cls: Any) -> None:
    """Like `register_dataclass`, but the fields are looked up on use.

    A user's class reaches a worker process empty, and is given its fields afterwards.
    """

    def names(is_static: bool) -> list[str]:
        fields = (field for field in dataclasses.fields(cls) if field.init)
        return [f.name for f in fields if bool(f.metadata.get("static")) == is_static]

    def flatten(tree: Any) -> tuple[list[Any], tuple[Any, ...]]:
        leaves = [(jax.tree_util.GetAttrKey(name), getattr(tree, name)) for name in names(False)]
        return leaves, tuple(getattr(tree, name) for name in names(True))

    def unflatten(structure: tuple[Any, ...], leaves: Any) -> Any:
        return cls(**dict(zip(names(True) + names(False), (*structure, *leaves), strict=True)))

    jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field, static, stored_as))
class Pytree:
    """Subclasses are frozen dataclasses whose fields are leaves, unless declared `static`."""

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True)(cls)
        if cls.__module__.startswith("jaxsample."):
            jax.tree_util.register_dataclass(cls)
        else:
            _register_lazily(cls)

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed."""
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]


class Step(NamedTuple):
    """From a node of a pytree to one of its children."""

    name: str
    declared: Mapping[str, Any]  # the field's metadata, if the node is a dataclass


Path = tuple[Step, ...]


def map_with_fields(
    function: Callable[[Path, Any], Any],
    tree: Any,
    is_leaf: Callable[[Path], bool] = lambda path: False,
    path: Path = (),
) -> Any:
    """Like `jax.tree.map_with_path`, with what was declared of each field on the way."""
    children, structure = jax.tree.flatten_with_path(tree, is_leaf=lambda node: node is not tree)
    if is_leaf(path) or (children and not children[0][0]):
        return function(path, tree)
    fields = dataclasses.fields(tree) if dataclasses.is_dataclass(tree) else ()
    declared = {field.name: field.metadata for field in fields}
    named = ((jax.tree_util.keystr(key, simple=True), child) for key, child in children)
    return jax.tree.unflatten(
        structure,
        [
            map_with_fields(function, child, is_leaf, (*path, Step(name, declared.get(name, {}))))
            for name, child in named
        ],
    )


def leaves_with_fields(tree: Any) -> list[tuple[Path, Any]]:
    found: list[tuple[Path, Any]] = []

    def note(path: Path, leaf: Any) -> Any:
        found.append((path, leaf))
        return leaf

    map_with_fields(note, tree)
    return found
