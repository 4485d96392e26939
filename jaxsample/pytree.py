"""The base of every configuration and state: a frozen dataclass that JAX can look inside."""

import dataclasses
from typing import Any, Self, dataclass_transform

import jax


def static(**field_options: Any) -> Any:
    """Declare a field as structure: it is not traced, and changing it recompiles."""
    return dataclasses.field(metadata={"static": True}, **field_options)


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field, static))
class Pytree:
    """Subclasses are frozen dataclasses whose fields are leaves, unless declared `static`."""

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True)(cls)
        jax.tree_util.register_dataclass(cls)

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed."""
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]
