"""Reading `space.toml`."""

import codecs
import tomllib
from pathlib import Path

from jaxsample.errors import InputError, unknown_name
from jaxsample.io.tables.table import read_bytes
from jaxsample.spaces.arguments import with_pool
from jaxsample.spaces.outputs import Outputs
from jaxsample.spaces.space import Space

_KEYS = ("outputs", "constraints", "candidates", "inputs")


def read_space(path: Path) -> tuple[Space, Outputs]:
    """The space, with its constraints and its pool, and the outputs."""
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
        for key in _KEYS[1:3]:
            entry = described["inputs"].get(key)
            if isinstance(entry[0] if isinstance(entry, list) and entry else entry, str):
                raise InputError(f"{key} is among the inputs; move it above [inputs].")
        space = (
            Space.of(described["inputs"]).checked().constrained(described.get("constraints", []))
        )
        if (candidates := described.get("candidates")) is not None:
            is_path = isinstance(candidates, str)
            space = with_pool(space, path.parent / candidates if is_path else candidates)
        return space, Outputs.of(described["outputs"], space)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
