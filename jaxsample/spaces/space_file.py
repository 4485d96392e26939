"""Reading `space.toml`."""

import codecs
import tomllib
from pathlib import Path

from jaxsample.errors import InputError, unknown_name
from jaxsample.io.tables.table import read_bytes
from jaxsample.spaces.runs import output_names
from jaxsample.spaces.space import Space

_KEYS = ("outputs", "inputs")


def read_space(path: Path) -> tuple[Space, tuple[str, ...]]:
    """The inputs, and the names of the outputs."""
    content = read_bytes(path)
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        described = tomllib.loads(content.decode("utf-16" if is_wide else "utf-8-sig"))
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text; save it as UTF-8.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    try:
        for key in described.keys() - _KEYS:
            raise unknown_name("key", key, _KEYS)
        if "outputs" not in described or not isinstance(described.get("inputs"), dict):
            raise InputError('Start it with outputs = ["name"], and then list the [inputs].')
        space = Space.of(described["inputs"])
        return space, output_names(described["outputs"], space)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
