"""An emulator's source code, in each language."""

import os
from pathlib import Path

from jaxsample.emulator.export import tracing
from jaxsample.emulator.export.card import Card
from jaxsample.emulator.export.graph import Node
from jaxsample.emulator.export.targets import c, javascript, python
from jaxsample.emulator.fitted import Fitted
from jaxsample.emulator.prediction import Prediction
from jaxsample.errors import InputError
from jaxsample.io.files import write_atomically
from jaxsample.spaces.outputs import Outputs


def checked(given: str | os.PathLike[str]) -> Path:
    """The path, if a model can be exported to it."""
    if not isinstance(given, str | os.PathLike) or Path(given).suffix.lower() not in (".py", ".c"):
        raise InputError(f"Cannot export to {given}; end its name in .py for NumPy, or .c for C.")
    if (path := Path(given)).is_dir():
        raise InputError(f"{path} is a folder; give the name of a file.")
    if not path.parent.is_dir():
        raise InputError(f"The folder {path.parent} does not exist; make it, or check the path.")
    return path


def write(path: Path, fitted: Fitted, outputs: Outputs) -> None:
    if path.suffix.lower() == ".py":
        roots = _traced("moments", fitted, outputs)
        text = python.module(Card.of(fitted, outputs), roots)
    else:
        (mean,) = _traced("mean", fitted, outputs)
        text = c.file(Card.of(fitted, outputs), mean, c.prefix_for(path.stem))
    write_atomically(path, text.encode())


def script(fitted: Fitted, outputs: Outputs) -> str:
    return javascript.expression(_traced("moments", fitted, outputs), fitted.space.dim)


def _traced(method: str, fitted: Fitted, outputs: Outputs) -> list[Node]:
    prediction = Prediction.of(fitted, outputs, fitted.posteriors)
    return tracing.trace(getattr(Prediction, method), prediction, fitted.space.dim)
