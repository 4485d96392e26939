"""A Matplotlib figure that a publisher accepts."""

import io
from typing import Any

import matplotlib
from matplotlib.figure import Figure


class PaperFigure(Figure):
    """Its fonts are saved as TrueType, not Type 3. It shows in a notebook without pyplot."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        self.savefig(content := io.BytesIO(), format="png", dpi=120)
        return content.getvalue()
