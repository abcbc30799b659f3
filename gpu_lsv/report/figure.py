"""A Matplotlib figure that needs no pyplot and still shows in a notebook. Import this lazily."""

from __future__ import annotations

from io import BytesIO

from matplotlib.figure import Figure as PlainFigure


class Figure(PlainFigure):
    """A figure that can give its own PNG."""

    def png(self) -> bytes:
        """The picture."""
        buffer = BytesIO()
        self.savefig(buffer, format="png", dpi=110)
        return buffer.getvalue()

    _repr_png_ = png
