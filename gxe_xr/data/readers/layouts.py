"""Files that keep more than a table: an R/qtl cross with its map, and GEO's series matrix."""

import dataclasses
import itertools
import re

from .tables import Table
from .values import is_numeral

CHROMOSOME = re.compile(
    r"(chr|lg|c)?[ _.-]?(\d+[a-z]{0,2}(\.\d)?|[ivx]+|[yzw]|mt?|un)", re.IGNORECASE
)


def _upright(table: Table) -> Table:
    """Turn R/qtl's rotated layout, whose phenotypes are rows with no chromosome."""
    _, first = next(table.source())
    if len(first) < 4 or not first[0] or first[1] or not all(first[3:]):
        return table
    rows = [cells for _, cells in table.source()]
    markers = list(itertools.dropwhile(lambda cells: cells[1:2] == [""], rows))
    if (
        len(set(map(len, rows))) > 1
        or not markers
        or not all(CHROMOSOME.fullmatch(m[1]) for m in markers)
    ):
        return table
    turned = list(enumerate(map(list, zip(*rows, strict=True)), 1))
    return dataclasses.replace(table, header=turned[0][1], header_line=1, source=turned.__iter__)


def unfolded_cross(table: Table) -> Table:
    """Take R/qtl's rows of chromosomes and positions out of a table, if it has them."""
    upright = _upright(table)
    top = list(itertools.islice(upright.rows(), 3))
    if len(top) < 3 or top[0][1][0] or not any(top[0][1]):
        return table
    (line, chromosomes), (next_line, positions), (_, calls) = top
    start = next(c for c, text in enumerate(chromosomes) if text)
    has_positions = not any(positions[:start]) and all(
        is_numeral(t) or t in ("", "NA") for t in positions[start:]
    )
    # Otherwise it may be a sample that lacks its phenotypes.
    is_map = (
        all(chromosomes[start:])
        and CHROMOSOME.fullmatch(chromosomes[start])
        and (
            not any(map(is_numeral, calls[start:]))
            or (has_positions and not {*chromosomes[start:], *positions[start:]} <= set("012"))
        )
    )
    if not is_map:
        return table
    markers = {
        c: (chromosomes[c], positions[c] if has_positions else "") for c in range(start, len(calls))
    }
    return dataclasses.replace(
        upright, markers=markers, skipped=frozenset([line, next_line][: 1 + has_positions])
    )


def geo_phenotypes(table: Table) -> Table | None:
    """Return the sample characteristics above a GEO series matrix, if the table is one."""
    ids: list[str] = []
    traits: dict[str, dict[int, str]] = {}
    for _, cells in itertools.takewhile(lambda row: row[0] < table.header_line, table.source()):
        if cells[0] == "!Sample_geo_accession":
            ids = cells[1:]
        if cells[0].startswith("!Sample_characteristics"):
            # A sample that lacks one has the rest moved up, so each cell goes by its own name.
            for i, (name, colon, value) in enumerate(cell.partition(":") for cell in cells[1:]):
                if colon:
                    name = name.strip() + " ch2" * cells[0].endswith("ch2")
                    traits.setdefault(name, {})[i] = value.strip()
    if not traits:
        return None
    rows = [
        (table.header_line + 1 + i, [each, *(trait.get(i, "") for trait in traits.values())])
        for i, each in enumerate(ids or table.header[1:])
    ]
    return dataclasses.replace(table, header=["sample_id", *traits], source=rows.__iter__)
