"""A table with a row for each observation, whose column of values may hold several traits."""

import re
from collections.abc import Mapping, Sequence

import pandas as pd

from ..data.indices import PLACE
from ..data.trial_design import BLOCK, codes, count
from ..errors import few, warn
from .phenotypes import JOINED, Sheet

TRAIT_NAME = re.compile(
    r"(?i)(trait|pheno(type)?|(observation.?)?variable|parameter|analyte).?(name|id)?"
)


def _lie_apart(values: pd.Series, labels: pd.Series) -> bool:
    by_level = values.groupby(labels)
    low, high = by_level.quantile(0.05).sort_values(), by_level.quantile(0.95)
    return bool(
        by_level.count().min() >= 10
        and (low.values[1:] > high[low.index].cummax().values[:-1]).any()
    )


def refuse_several_traits(
    sheets: Sequence[Sheet], matched: Sequence[list[tuple[str, int]]], roles: Mapping[str, str]
) -> None:
    """Refuse an unused column that tells supposed replicates apart, by its name or by their ranges."""
    for sheet, pairs in zip(sheets, matched, strict=True):
        outcomes = [c for name, c in sheet.measured.items() if roles[name] == "outcome"]
        if len(outcomes) != 1 or len(dict(pairs)) == len(pairs):
            continue
        table = pd.DataFrame(sheet.columns).iloc[[i for _, i in pairs]]
        used = [
            c
            for name, c in sheet.measured.items()
            if roles[name] in ("env", "covariates", "groups")
        ]
        cell = codes([each for each, _ in pairs], *(table[c] for c in used))
        values = pd.to_numeric(table[outcomes[0]].str.replace(",", "."), errors="coerce")
        for c in table.columns.difference([*sheet.measured.values(), JOINED]):
            name, labels = sheet.table.header[c], table[c]
            splits = count(labels) <= len(labels) / 10 and count(cell, labels) >= 1.5 * count(cell)
            if splits and (TRAIT_NAME.fullmatch(name) or _lie_apart(values, labels)):
                words = (
                    f"The outcome of {sheet.table.path} may hold several traits, which the unused column "
                    f"{name!r} tells apart: {few(labels.unique())}. Keep the rows of one. If they are one "
                    f"trait, name {name!r} in `env`, `covariates` or `groups`."
                )
                if not (PLACE.search(name) or BLOCK.search(name)):
                    raise ValueError(words)
                warn(words)
