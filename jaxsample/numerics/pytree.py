"""The base of every configuration and state: a frozen dataclass that JAX can look inside."""

import dataclasses
from typing import Any, Self, dataclass_transform

import jax


def static(**field_options: Any) -> Any:
    """Declare a field as structure: it is not traced, and changing it recompiles."""
    return dataclasses.field(metadata={"static": True}, **field_options)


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


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field, static))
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
