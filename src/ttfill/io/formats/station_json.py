"""Stations in JSON, as PhaseNet and GaMMA keep them: records, in a list or under their names."""

import json
import re

from ttfill._data.tables.frames import frame_table
from ttfill._data.tables.headings import Headings
from ttfill._data.tables.table import Table
from ttfill.errors import InputError
from ttfill.io.file import File


def recognise_stations(file: File) -> bool:
    return re.match(r'\s*(\{\s*"|\[\s*\{)', file.head) is not None


def parse_stations(file: File) -> Table:
    import pandas as pd

    try:
        content = json.loads("\n".join(file.lines))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file.name} cannot be read as JSON: {error}") from None
    records = list(content.values()) if isinstance(content, dict) else content
    if not all(isinstance(record, dict) for record in records):
        raise InputError(f"{file.name} must hold a record for each station, with its position")
    # EQTransformer has "coords": [lat, lon, metres].
    for record in records:
        if isinstance(coordinates := record.get("coords"), list):
            record |= zip(("lat", "lon", "elevation_m"), coordinates, strict=False)
    simple = [{k: v for k, v in r.items() if not isinstance(v, list | dict)} for r in records]
    frame = pd.DataFrame(simple, index=list(content) if isinstance(content, dict) else None)
    table = frame_table(frame, "stations", Headings(), file=file.name)
    table.lines, table.counted_in = table.lines + 1, "record"
    return table
