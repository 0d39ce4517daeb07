"""Lets a result print, plot and show in a notebook.

A result holds data and knows nothing of terminals or figures. It hands those jobs to a `Presenter`,
which the package installs when it is imported, and so before any result can be made or unpickled.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Presenter(Protocol):
    """Turns any kind of result into text, HTML and figures."""

    def text(self, result: Any) -> str: ...

    def html(self, result: Any) -> str: ...

    def figure_names(self, result: Any) -> tuple[str, ...]: ...

    def plot(self, result: Any, figure: Any, ax: Axes | None) -> Axes: ...


_presenter: Callable[[], Presenter]


def install_presenter(load: Callable[[], Presenter]) -> None:
    """Sets how the presenter is got. `load` is not called until a result is shown."""
    global _presenter
    _presenter = load


class Plotted:
    """Something that has figures."""

    def plot(self, figure: str | None = None, *, ax: Axes | None = None, **options: Any) -> Axes:
        """Draws one figure with matplotlib, and returns its axes.

        Args:
            figure: One of the names in `figures`. By default the first.
            ax: The axes to draw on. By default those of a new pyplot figure.
            **options: For the `"map"` of a run: the `step`, and its `colouring` by `"cause"`,
                `"islands"`, `"voltage"` or `"loading"`.
        """
        return _presenter().plot(self, figure, ax, **options)

    @property
    def figures(self) -> tuple[str, ...]:
        """The names of the figures that `plot` can draw."""
        return _presenter().figure_names(self)


class Displayed(Plotted):
    """A result that prints the summary of the command line, and is HTML in a notebook.

    A dataclass that inherits this needs `repr=False`.
    """

    def __repr__(self) -> str:
        return _presenter().text(self)

    def _repr_html_(self) -> str:
        return _presenter().html(self)
