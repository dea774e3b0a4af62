"""What was done to data as they were built, for `describe`.

It is kept in the Dataset's `encoding`, where xarray keeps a file's name. So it follows `sel` and `isel`,
but takes no part in a comparison: the same data from two files are still identical.
"""

import functools
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, ParamSpec

import xarray as xr

from ..errors import noted

HISTORY, DESCRIPTION = "gxe_xr_history", "gxe_xr_description"
P = ParamSpec("P")


def _relative_folders(given: Iterable[Any]) -> set[str]:
    every = (
        x for each in given for x in (each[:1000] if isinstance(each, list | tuple) else [each])
    )
    paths = (Path(each) for each in every if isinstance(each, str | Path))
    return {p.parts[0] for p in paths if len(p.parts) > 1 and not p.anchor} - {"..", "~"}


def with_history(build: Callable[P, xr.Dataset]) -> Callable[P, xr.Dataset]:
    """Add a function's notes and warnings to the history of the data that it returns."""

    @functools.wraps(build)
    def built(*arguments: P.args, **options: P.kwargs) -> xr.Dataset:
        with noted() as notes:
            data = build(*arguments, **options)
        # A folder is marked as one, since a posterior's copy of these words leaves it out.
        for folder in _relative_folders([*arguments, *options.values()]):
            start = re.compile(rf"(?<![^\s'(])(?={re.escape(folder)}[/\\])")
            notes = [(kind, start.sub("./", words)) for kind, words in notes]
        data.encoding = data.encoding | {HISTORY: [*data.encoding.get(HISTORY, ()), *notes]}
        return data

    return built
