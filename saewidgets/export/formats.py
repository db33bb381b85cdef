"""`write`: one function for every format."""

import os
import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

from saewidgets.analysis.api import Analysis
from saewidgets.analysis.publishing import check_looks
from saewidgets.data.area_keys import Area
from saewidgets.data.files.atomic import check_target, write_atomically
from saewidgets.data.map_style import MapStyle
from saewidgets.errors import DataError
from saewidgets.estimates.release import ReleaseRules
from saewidgets.estimates.table import Estimates
from saewidgets.estimators.publication import Publication
from saewidgets.export.contents import Contents, of_analysis, of_estimates
from saewidgets.export.delimited import csv_bytes, csv_text
from saewidgets.export.geopackage import geopackage_bytes
from saewidgets.export.published_maps import MapView, map_sheet, picture_of, style_of
from saewidgets.export.report.page import report_bytes
from saewidgets.export.workbook import workbook_bytes

Writer = Callable[..., bytes]


def map_bytes(
    contents: Contents,
    view: MapView | None = None,
    style: MapStyle | None = None,
    *,
    kind: Literal["svg", "png"],
) -> bytes:
    published, view = contents.published, view or MapView()
    return picture_of(map_sheet(published, view), style or style_of(published, view), kind)


WRITERS: dict[str, Writer] = {
    ".csv": lambda contents: csv_bytes(contents.table),
    ".xlsx": workbook_bytes,
    ".gpkg": geopackage_bytes,
    ".html": report_bytes,
    ".svg": partial(map_bytes, kind="svg"),
    ".png": partial(map_bytes, kind="png"),
}


def write(
    result: Analysis | Estimates | Publication,
    path: str | os.PathLike[str],
    *,
    area: Area | None = None,
    geometry: Any = None,
    area_names: str | Mapping[Any, str] | None = None,
    release: ReleaseRules | None = None,
    map_style: MapStyle | None = None,
    labels: Mapping[str, str] | None = None,
    indicator: str | None = None,
    level: str | None = None,
    layer: str = "estimate",
    value: float | None = None,
) -> None:
    """Write estimates with their release flags to a table, a workbook, a report or a map.

    An analysis is waited for, so that its errors are final. A file is replaced whole or not at all.

    Parameters
    ----------
    result
        An `Analysis`, with all that it publishes, or a `Publication`, or any `Estimates`.
    path
        The file, whose ending chooses the format. .csv is a table, .xlsx a workbook, and .html a
        report, which needs an `Analysis`. With boundaries, .gpkg is a GeoPackage, and .svg or .png
        is a map.
    geometry, area
        The boundaries, and their column of area ids. An `Analysis` brings its own.
    area_names
        The boundaries' column of names, or a dict from id to name. An `Analysis` brings its own.
    release
        The `ReleaseRules` behind the flags. By default they are the analysis's, or the usual ones.
    map_style, labels
        A `MapStyle`, and a dict with a text for any column or indicator. They replace the
        analysis's own.
    indicator, level
        Which indicator a map shows, and for which level of the publication, such as 'region'.
    layer, value
        What a map's colours show: 'estimate', 'std_error' or 'rank'. 'difference' is that from the
        reference, and 'differs' or 'differs_uncorrected' says where it is significant. 'moved' is
        the effect of benchmarking, and 'exceedance' is the chance of lying above `value`.

    Returns
    -------
    None
        The result is the file.

    Examples
    --------
    >>> analysis = sae.datasets.iowa_crops().analysis()
    >>> sae.write(analysis, "corn.csv")
    >>> sae.read_table("corn.csv")[["area", "estimate", "release"]].head(2).round(1)
              area  estimate  release
    0  Cerro Gordo     122.6  publish
    1     Hamilton     123.5  publish
    """
    writer = writer_for(path)
    if not isinstance(release, ReleaseRules | None):
        raise DataError(f"release={release!r} must be a ReleaseRules.")
    view = MapView(level, indicator, layer, value)
    if view != MapView():
        if Path(path).suffix.lower() not in (".svg", ".png"):
            raise DataError("indicator, level, layer and value choose a map. Write .svg or .png.")
        writer = partial(writer, view=view, style=map_style)
    if isinstance(result, Estimates | Publication):
        contents = of_estimates(result, release, geometry, area, area_names)
    elif not isinstance(result, Analysis):
        raise DataError(
            f"write takes an Analysis or Estimates, but got {type(result).__name__}. Pass "
            "explorer.analysis, or what fit.predict() returns."
        )
    elif any(each is not None for each in (area, geometry, area_names)):
        raise DataError("An analysis has its own area, geometry and area_names. Give them to it.")
    else:
        contents = of_analysis(result, release)
    looks = {"map_style": map_style, "labels": labels}
    if looks := {name: each for name, each in looks.items() if each is not None}:
        publishing = replace(contents.publishing, **looks)  # type: ignore[arg-type]
        check_looks(publishing)
        contents.restyle(publishing)
    write_atomically(path, writer(contents))


def writer_for(path: str | os.PathLike[str]) -> Writer:
    """Refuses a wrong path before any slow work."""
    suffix = Path(path).suffix.lower()
    if suffix not in WRITERS:
        hint = " analysis.save(path) writes a saved analysis." if suffix == ".json" else ""
        raise DataError(
            f"The extension of '{Path(path).name}' names no format. Use {', '.join(WRITERS)}.{hint}"
        )
    check_target(path)
    return WRITERS[suffix]


def write_or_print(contents: Contents, path: str | None) -> None:
    """For the commands, which print CSV where no file is named."""
    if path is not None:
        write_atomically(path, writer_for(path)(contents))
        return
    # As bytes: UTF-8 whatever the console's code page, and the same line ends everywhere.
    sys.stdout.buffer.write(csv_text(contents.table).encode(errors="replace"))
    sys.stdout.buffer.flush()
