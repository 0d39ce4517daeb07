"""The keys of a file of events."""

from __future__ import annotations

from typing import Annotated, Literal

from .fields import WORD, Date, FileName, PositiveDuration, Text, Texts, setting
from .section import SettingsModel


class EventFileSettings(SettingsModel):
    """A file of events, and how to read it."""

    file: FileName | None = setting(
        None, "Required: an outage log in CSV or Excel, or PowerModelsONM's events in JSON."
    )
    sheet: Text | None = setting(None, "The workbook's sheet. By default the first with a log.")
    only: dict[Text, Texts] = setting(
        dict, "Keeps the rows with one of these values, by heading: `{Feeder: F1}`."
    )
    damage: Annotated[Literal["fault", "trip"], WORD] | None = setting(
        None, "What a row of a log is that gives no kind. By default a fault."
    )
    columns: dict[Text, Text] = setting(
        dict, "Headings that are not recognised, by column: `{start: Ausfall}`."
    )
    date: Date | None = setting(
        None,
        "The day of a dated log on which the run starts. By default the scenario's `date`, else "
        "the log's first.",
    )
    date_order: Annotated[Literal["day_first", "month_first"], WORD] | None = setting(
        None, "How to read 01/02/2024, where the log does not show it."
    )
    decimal: Annotated[Literal["point", "comma"], WORD] | None = setting(
        None, "How to read 1.234 and 1,234."
    )
    timestep_min: PositiveDuration | None = setting(
        None,
        "The length of one of PowerModelsONM's time steps. By default 1h.",
        unit="duration",
        key="timestep",
    )
