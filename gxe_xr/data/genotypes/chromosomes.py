"""Chromosomes' names: one spelling for each, and which of them some individuals have only once."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...errors import few, note, warn

SEX_LINKED = frozenset(["X", "Y", "Z", "W", "MT"])
# PLINK numbers them after a species' last autosome.
HUMAN_CODES = {"23": "X", "24": "Y", "25": "XY", "26": "MT"}
LONGEST_MITOCHONDRION = 20_000


def plain_name(chromosome: str) -> str:
    """Return what ``chr01`` and ``1`` share."""
    name = re.sub(r"^(CHR(OM(OSOME)?)?[ _.]?)?0*(?=.)", "", chromosome.upper())
    return "MT" if name == "M" else name


def human_name(chromosome: str) -> str:
    """Likewise, with ``23`` as ``X``."""
    return HUMAN_CODES.get(name := plain_name(chromosome), name)


def may_be_haploid(chromosome: str) -> bool:
    """Tell by its name alone, which is taken for a human's."""
    return human_name(chromosome) in SEX_LINKED


def last_numbers(names: Iterable[str]) -> list[str]:
    """Return the highest numbers, which PLINK may have given to a species' sex chromosomes."""
    numbered = [name for name in names if plain_name(name).isdecimal()]
    return sorted(numbered, key=lambda name: int(plain_name(name)))[-len(HUMAN_CODES) :]


def _ends(data: xr.Dataset) -> pd.Series:
    """Return each chromosome's last position, by its plain name."""
    position = data.position.values if "position" in data.coords else np.zeros(data.sizes["gene"])
    ends = pd.Series(position).groupby(data.chromosome.values.astype(str)).max()
    return ends.groupby(plain_name).max()


def _may_be_human(ends: pd.Series) -> bool:
    has_more = any(name.isdecimal() and 26 < int(name) < 90 for name in ends.index)
    return not has_more and not ends.get("26", 0) > LONGEST_MITOCHONDRION


def sex_linked(data: xr.Dataset) -> list[str]:
    """Name the chromosomes of which some individuals have one copy, as far as the names show."""
    if "chromosome" not in data.coords:
        return []
    names, is_human = np.unique(data.chromosome.values.astype(str)), _may_be_human(_ends(data))
    return [
        n for n in names.tolist() if plain_name(n) in SEX_LINKED or (is_human and may_be_haploid(n))
    ]


def with_one_spelling(data: xr.Dataset) -> xr.Dataset:
    """Give a chromosome that has several names, as when files are joined, the commonest."""
    if "chromosome" not in data.coords:
        return data
    counts, ends = pd.Series(data.chromosome.values.astype(str)).value_counts(), _ends(data)
    codes = {
        k: v for k, v in HUMAN_CODES.items() if {k, v} <= {*ends.index} and _may_be_human(ends)
    }
    # Autosomes are numbered by their length, and a human's X is three times as long as the last.
    if "23" in codes and ends["23"] < ends.get("22", 0):
        warn(
            "The genes have chromosomes 23 and X, which were kept apart. If they are one, rename one."
        )
        codes = {}
    usual: dict[str, Any] = {}
    spelling = {n: usual.setdefault(codes.get(p := plain_name(n), p), n) for n in counts.index}
    if not (renamed := {old: new for old, new in spelling.items() if old != new}):
        return data
    note(f"The chromosomes {few(renamed)} were taken for {few(renamed.values())}")
    values = np.array([spelling[name] for name in data.chromosome.values.astype(str)])
    return data.assign_coords(chromosome=data.chromosome.variable.copy(data=values))
