"""How each kind of result prints, plots and shows. This module is the `Presenter` of results."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .cli import terminal
from .feeders_dss.errors import InputError
from .reporting.notebook.summary import as_html

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .reporting.notebook.figures import Figures

_COMMANDS = {
    "Run": "run",
    "Plan": "plan",
    "Dispatch": "dispatch",
    "Comparison": "compare",
    "Ensemble": "ensemble",
    "Scan": "scan",
    "Sweep": "sweep",
    "Reliability": "reliability",
    "Investment": "invest",
    "Replay": "replay",
    "Validation": "validate",
    "Inspection": "inspect",
    "PvFit": "fit_pv",
    "Bundled": "listing",
}
"""Maps each class of result to the module in `cli` whose `show` prints it."""


def text(result: Any) -> str:
    return _transcript(result).text.getvalue().strip("\n")


def html(result: Any) -> str:
    return as_html(_transcript(result).blocks)


def figure_names(result: Any) -> tuple[str, ...]:
    return tuple(_figures(result))


def plot(
    result: Any, figure: Any, ax: Axes | None, step: int | None = None, colouring: Any = None
) -> Axes:
    from .reporting.notebook.axes import plot_one
    from .reporting.notebook.figures import recoloured

    if hasattr(figure, "get_legend") and ax is None:  # the axes came first
        figure, ax = None, figure
    if step is None and colouring is None:
        return plot_one(_figures(result), figure, ax)
    if _kind(result) != "Run" or figure not in (None, "map"):
        raise InputError('step and colouring are for the "map" of a run. Leave them out.')
    return plot_one(recoloured(_figures(result, step), colouring), "map", ax)


def _kind(result: Any) -> str:
    return next(
        c.__name__ for c in type(result).__mro__ if c.__name__ in (*_COMMANDS, "Feeder", "Case")
    )


def _transcript(result: Any) -> terminal.Transcript:
    kind = _kind(result)
    show = import_module(f".cli.{_COMMANDS[kind]}", __package__).show
    with terminal.captured() as transcript:
        try:
            if kind == "Run":
                from ._cases import case_of

                terminal.notify("warning", result.warnings)
                show(result, case_of(result))
            else:
                if kind in (
                    "Comparison",
                    "Ensemble",
                    "Scan",
                    "Sweep",
                    "Reliability",
                    "Investment",
                    "Plan",
                    "Dispatch",
                ):
                    terminal.notify("warning", result.warnings)
                show(result)
        except InputError as error:  # a repr must not raise, even if the folder is gone
            terminal.say(f"{kind} that cannot be read: {error}")
    return transcript


def _figures(result: Any, step: int | None = None) -> Figures:
    from .reporting.notebook import figures

    if (kind := _kind(result)) == "Run":
        from ._cases import case_of

        return figures.of_run(result, case_of(result), step)
    return figures.BY_KIND[kind](result)
