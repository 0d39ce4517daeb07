"""A field of wind, water depth or shaking in GeoTIFF or ESRI ASCII, read by rasterio."""

from __future__ import annotations

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ....feeders_dss.errors import InputError, Problem
from ....feeders_dss.typing import Floats
from .. import earth
from ..frames import frame_of, overlaps
from ..site import NOT_ON_EARTH, Site
from .samples import Samples, points_m

MAX_CELLS = 500_000_000
"""The most cells of a grid: 22 km square at one metre. Only the feeder's windows are read."""
MAX_BLOCK_CELLS = 50_000_000
"""The most cells in a strip or tile, all of which GDAL unpacks to give one cell."""
MAX_ASCII_BYTES = 256 * 2**20
"""The largest ASCII grid. Text has no index, so GDAL must read all that comes before a cell."""
_WINDOW = 512
"""The side of a window in cells: 2 MB, and a whole number of a GeoTIFF's usual tiles."""
_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_ASCII_START = re.compile(rb"(?i)(?:\xef\xbb\xbf)?\s*(?:ncols|nrows|[xy]llc\w+|cellsize)\s")


def raster_driver(start: bytes) -> str | None:
    """GDAL's driver for a file that starts so. No other is tried, as some fetch from the net."""
    if start.startswith(_TIFF_MARKS):
        return "GTiff"
    return "AAIGrid" if _ASCII_START.match(start) else None


def read_raster(path: Path, driver: str, crs: str | None, site: Site) -> Samples:
    """The first band at the site's points: each has the value of the cell that it lies in."""
    try:
        import rasterio
    except ImportError:
        message = 'a grid is read by rasterio. Install it with: pip install "gridmend[raster]"'
        raise InputError(Problem(message, str(path))) from None
    try:
        with warnings.catch_warnings(), rasterio.Env():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            warnings.simplefilter("ignore", PendingDeprecationWarning)  # within rasterio
            if driver == "AAIGrid" and path.stat().st_size > MAX_ASCII_BYTES:
                raise ValueError(f"it is larger than the limit of {MAX_ASCII_BYTES >> 20} MB.")
            with rasterio.open(path.resolve(), driver=driver) as grid:
                _check(grid)
                return _sample(grid, crs or (grid.crs.to_wkt() if grid.crs else None), site)
    except rasterio.errors.RasterioError:
        message = "this grid is cut short or damaged, or is too large. Export it again."
        raise InputError(Problem(message, str(path))) from None
    except InputError:
        raise
    except ValueError as error:
        raise InputError(Problem(str(error), str(path))) from None


def _check(grid: Any) -> None:
    from rasterio.windows import Window

    if grid.width * grid.height > MAX_CELLS:
        raise ValueError(
            f"it has {grid.width:,} by {grid.height:,} cells, and the limit is {MAX_CELLS:,}. "
            "Crop it to the feeder."
        )
    if np.prod(grid.block_shapes[0]) * grid.count > MAX_BLOCK_CELLS:
        raise ValueError(f"it has strips of over {MAX_BLOCK_CELLS:,} cells. Save it with tiles.")
    if grid.count != 1:
        raise ValueError(f"it has {grid.count} bands. Export the one with the peak values.")
    if grid.driver == "GTiff" and grid.transform.is_identity:
        raise ValueError("it is a picture without a place. Export it as a GeoTIFF.")
    grid.read(1, window=Window(grid.width - 1, grid.height - 1, 1, 1))  # fails if it is cut short


def _sample(grid: Any, crs: str | None, site: Site) -> Samples:
    import shapely

    bounds = np.reshape(grid.bounds, (2, 2))
    if site.origin is None and crs and not overlaps(site, bounds):
        raise InputError(NOT_ON_EARTH)
    frame = frame_of(site, bounds, crs)
    if frame.crs == earth.DEGREES and np.abs(bounds).max() > 361:
        raise ValueError("its coordinates are no degrees. Set `crs`, or put its .prj beside it.")
    values = _values_at(grid, frame.from_metres(points_m(site)))
    outside = np.isnan(values[: len(site.places_m)]).all()
    miss = frame.miss(shapely.box(*bounds.ravel())) if outside else ""
    return Samples(values, grid.units[0] or None, None, miss)


def _values_at(grid: Any, points: Floats) -> Floats:
    from rasterio.windows import Window

    to_cells = np.reshape(~grid.transform, (3, 3))[:2]
    points = np.where(np.isfinite(points), points, np.nan)
    column, row = np.floor(to_cells[:, :2] @ points.T + to_cells[:, 2:])
    inside = np.flatnonzero(
        (column >= 0) & (column < grid.width) & (row >= 0) & (row < grid.height)
    )
    column, row = column[inside].astype(int), row[inside].astype(int)
    tile = row // _WINDOW * grid.width + column // _WINDOW
    values = np.full(len(points), np.nan)
    for here in (tile == number for number in np.unique(tile)):
        top, left = row[here].min(), column[here].min()
        window = Window(left, top, column[here].max() - left + 1, row[here].max() - top + 1)
        cells = grid.read(1, window=window, masked=True)[row[here] - top, column[here] - left]
        read = np.ma.filled(cells.astype(float) * grid.scales[0] + grid.offsets[0], 0.0)
        values[inside[here]] = np.where(np.isfinite(read), read, 0.0)
    return values
