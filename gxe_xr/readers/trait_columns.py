"""Which columns of the phenotype tables are the many `traits`."""

import dataclasses
from collections import Counter
from collections.abc import Sequence, Set
from typing import Any

from ..errors import few, warn
from .gene_choice import named_columns
from .tables import Table, folded, is_id_name


def _numbered(table: Table, chosen: Set[str]) -> tuple[Table, list[str]]:
    """Tell apart the columns of one name, such as two probes of a gene, and return them all."""
    seen, header = Counter[str](), []
    for name in table.header:
        seen[name] += name in chosen
        header.append(f"{name}#{seen[name]}" if seen[name] > 1 else name)
    if renamed := [new for old, new in zip(table.header, header, strict=True) if new != old]:
        warn(
            f"{table.path} repeats the names of some traits, so the later ones are {few(renamed)}."
        )
    traits = [new for old, new in zip(table.header, header, strict=True) if old in chosen]
    return dataclasses.replace(table, header=header), traits


def trait_columns(
    traits: Any, tables: Sequence[Table], named: Sequence[str], *, has_ids: bool
) -> tuple[list[Table], list[str]]:
    """Return the tables, and the columns that `traits` picks from those not `named`, in order."""
    taken, every = set(map(folded, named)), (name for table in tables for name in table.header)
    listed = traits if isinstance(traits, list | tuple) else [traits]
    free = [n for n in dict.fromkeys(every) if n and folded(n) not in taken]
    free = [name for name in free if name in listed or not is_id_name(name)]
    source = " or ".join(str(table.path) for table in tables)
    chosen = named_columns(traits, free, source, "traits", "column")
    for table in tables:
        if (
            not has_ids
            and table.header[0] in chosen
            and all(n in chosen or folded(n) in taken for n in table.header)
        ):
            raise ValueError(
                f"`traits` takes {table.header[0]!r}, and leaves {table.path} no column of sample IDs. "
                "Name that in `id_column`."
            )
    found = [_numbered(table, chosen) for table in tables]
    return [table for table, _ in found], list(dict.fromkeys(n for _, own in found for n in own))
