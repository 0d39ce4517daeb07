"""The profiles of a SimBench network, which its loads, generators and batteries name."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..typing import Floats
from .balanced_writer import BalancedNetwork
from .pandapower_tables import NetRow, NetTables, RowError

_FRAMES = {
    "load": ("load",),
    "sgen": ("renewables", "powerplants"),
    "gen": ("powerplants", "renewables"),
    "storage": ("storage",),
}
"""Where in `net.profiles` the profiles of each table stand."""
_SIMBENCH_STEP = pd.Timedelta(minutes=15)
_YEAR = pd.Timedelta(days=365)


class Profiles:
    """Makes a load shape of each profile that is in use."""

    def __init__(self, tables: NetTables, network: BalancedNetwork) -> None:
        self._frames, self._network = tables.profiles, network
        self._made: dict[tuple[str, str, int], dict[str, str]] = {}

    def followed_by(self, row: NetRow, sign: int = 1) -> dict[str, str]:
        """The property that makes an element follow the row's profile times `sign`, if any."""
        name = row.get("profile")
        if not self._frames or name is None:
            return {}
        key = row.table, str(name), sign
        if key not in self._made:
            self._made[key] = self._shape(*key)
        return self._made[key]

    def _shape(self, table: str, name: str, sign: int) -> dict[str, str]:
        column = f"{name}_pload" if table == "load" else name
        frame = next((f for f in _FRAMES[table] if column in self._frames.get(f, ())), None)
        if frame is None:
            self._network.warn(f"net.profiles has no {column}, so its {table} rows stay constant.")
            return {}
        of_kw, of_kvar = self._values(frame, column), None
        if table == "load" and f"{name}_qload" in self._frames[frame]:
            of_kvar = self._values(frame, f"{name}_qload")
        elif table in ("sgen", "gen"):
            of_kw = of_kw.clip(min=0)  # idle plants are metered just below zero
        start, step = self._timing(frame)
        new_year = start is not None and start == pd.Timestamp(start.year, 1, 1)
        if start is not None and not new_year:
            self._network.warn(
                f"the {frame} profiles start on {start:%d %B at %H:%M}, not at New Year, so they "
                "start on the run's first day whatever its date."
            )
            rows = (start - start.normalize()) // step
            of_kw, of_kvar = (
                np.roll(of_kw, rows),
                None if of_kvar is None else np.roll(of_kvar, rows),
            )
        shape = self._network.shape(f"{table}_{name}", step.total_seconds(), sign * of_kw, of_kvar)
        # A whole year goes by the run's date in any case, and a part of one only if it is yearly.
        return {"yearly" if new_year and step * len(of_kw) < _YEAR else "daily": shape}

    def _values(self, frame: str, column: str) -> Floats:
        values = pd.to_numeric(pd.Series(self._frames[frame][column]), errors="coerce")
        finite = np.isfinite(values.to_numpy(float))
        if not (len(finite) and finite.all()):
            row = int(finite.argmin()) if len(finite) else 0
            raise RowError(f'row {row} of {column} in profiles["{frame}"] is no number. Give one.')
        return np.asarray(values, float)

    def _timing(self, frame: str) -> tuple[pd.Timestamp | None, pd.Timedelta]:
        """The first time and the interval. SimBench's rows are evenly spaced, in local time."""
        written = pd.Series(self._frames[frame].get("time", ())[:2], dtype=object)
        if len(written) < 2:
            return None, _SIMBENCH_STEP
        if all(isinstance(time, int | float) for time in written):  # as to_json writes dates
            times = pd.to_datetime(written.astype(float), unit="ms", errors="coerce")
        else:
            dotted = "." in str(written[0])[:6]
            times = pd.to_datetime(written, format="mixed", dayfirst=dotted, errors="coerce")
        if not times[1] - times[0] >= pd.Timedelta(seconds=1):
            raise RowError(
                f'the times of profiles["{frame}"] do not rise. Write them as 01.01.2016 00:15.'
            )
        return times[0].tz_localize(None), times[1] - times[0]
