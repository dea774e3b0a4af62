"""The ways in which samples are grouped."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

SUBJECT = "subject"
RESERVED = (SUBJECT, "curvature", "kinship")
FEWEST_SHOWN = 5  # individuals behind any figure that a posterior records of its data
ROW_NUMBER = "row number"  # the long name of sample labels that name nobody


def groupings(data: xr.Dataset) -> dict[str, NDArray[np.str_]]:
    """Return each sample's level in each way of grouping them."""
    found = {SUBJECT: data.subject.values.astype(str)} if SUBJECT in data.coords else {}
    if "groups" in data:
        named = zip(data.grouping.values, data.groups.values.T, strict=True)
        found |= {str(name): levels.astype(str) for name, levels in named}
    return found


def informative(data: xr.Dataset) -> dict[str, tuple[NDArray[np.intp], Any]]:
    """Return the codes and names of the groupings that are neither one group nor all singles."""
    coded = {name: pd.factorize(levels) for name, levels in groupings(data).items()}
    return {name: pair for name, pair in coded.items() if 1 < len(pair[1]) < len(pair[0])}


def subjects_of(data: xr.Dataset) -> NDArray[np.str_] | None:
    """Return the IDs by which a fit may know these samples' individuals, unless they are row numbers."""
    if SUBJECT in (known := groupings(data)):
        return known[SUBJECT]
    ids = data["sample"]
    return None if ids.attrs.get("long_name") == ROW_NUMBER else ids.values.astype(str)


def individuals_in(data: xr.Dataset, cell: NDArray[np.intp]) -> NDArray[np.intp]:
    """Count the different individuals in each of some numbered cells of the samples."""
    who = groupings(data).get(SUBJECT, np.arange(len(cell)))
    return pd.Series(who).groupby(cell).nunique().to_numpy()
