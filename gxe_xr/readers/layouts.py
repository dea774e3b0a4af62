"""Tables that lie on their side, or come with a map, their columns' types or GEO's samples."""

import dataclasses
import itertools
import re
from collections.abc import Collection
from typing import Any

from ..errors import note
from .gene_choice import picks_any
from .tables import Table, folded
from .values import is_numeral

CHROMOSOME = re.compile(
    r"(chr|lg|c)?[ _.-]?(\d+[a-z]{0,2}(\.\d)?|[ivx]+|[yzw]|mt?|un)", re.IGNORECASE
)
TRAIT_LABEL = re.compile(
    r"(gene|phenotype|probe|trait|feature|transcript|p)[ _.]?(id|name)|gene|probe"
)
PLACE = re.compile(r"chr(om(osome)?)?|start|end|strand|gid|name|description")


def is_type_row(cells: list[str]) -> bool:
    """Tell whether a row gives the columns' types, as the second of a .sample file does."""
    return cells[0] == "0" and set(cells) <= set("0DCPB")


def _turned(table: Table, rows: list[list[str]]) -> Table:
    turned = list(enumerate(map(list, zip(*rows, strict=True)), 1))
    return dataclasses.replace(table, header=turned[0][1], header_line=1, source=turned.__iter__)


def phenotype_layout(table: Table, names: Collection[str], traits: Any) -> Table:
    """Return a table with a header and a row for each sample, and with the factors that it declares."""
    (line, first), *_ = top = list(itertools.islice(table.source(), 6))
    if str(table.path).endswith(".eigenvec") and is_numeral(first[-1]):
        header = ["FID", "IID", *(f"PC{i}" for i in range(1, len(first) - 1))]
        return dataclasses.replace(table, header=header, header_line=line - 1)
    for line, types in top:  # TASSEL's are above the header, and a .sample's below
        is_sample = is_type_row(types) and line == table.header_line + 1
        is_sample &= folded(table.header[0]) in ("id", "id_1", "fid") and (
            bool(set(types) - {"0"}) or "missing" in table.header
        )
        if is_sample or set(map(folded, types)) <= {"taxa", "factor", "data", "covariate"}:
            kinds = zip(table.header, map(folded, types), strict=False)
            factors = frozenset(folded(name) for name, kind in kinds if kind in ("d", "factor"))
            return dataclasses.replace(table, factors=factors, skipped=frozenset([line]))
    first = next(
        (cells for _, cells in top if len(cells) >= len(table.header) - 1), first
    )  # no title
    wanted, header = set(map(folded, names)), [folded(name.lstrip("#")) for name in first]
    c = next((c for c, name in enumerate(header[:4]) if TRAIT_LABEL.fullmatch(name)), 0)
    if wanted & {*header, *map(folded, table.header[c + 1 :])}:
        return table
    rows = list(itertools.dropwhile(first.__ne__, (cells for _, cells in table.source())))
    if len(rows[0]) == len(rows[-1]) - 1:  # R leaves the corner out
        rows[0], header = ["", *rows[0]], ["", *header]
    if len(set(map(len, rows))) > 1:
        return table
    labels = [cells[c] for cells in rows[1:]]
    has_traits = picks_any(traits, labels) and (
        TRAIT_LABEL.fullmatch(header[c]) or not picks_any(traits, table.header)
    )
    if not (has_traits or wanted & set(map(folded, labels))):
        return table
    note(f"{table.path} has a sample in each column, and was transposed")
    kept = [c, *(i for i, name in enumerate(header) if i > c and not PLACE.fullmatch(name))]
    corner = "sample" if TRAIT_LABEL.fullmatch(header[c]) else rows[0][c]
    rows = [[cells[i] for i in kept] for cells in rows]
    return _turned(table, [[corner, *rows[0][1:]], *rows[1:]])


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
    return _turned(table, rows)


def _is_map(chromosomes: list[str], positions: list[str], calls: list[str]) -> bool:
    """Tell the rows of a map from those of samples that lack their first phenotype."""
    named = [text for text in chromosomes if CHROMOSOME.fullmatch(text)]
    if 2 * len(named) <= len(chromosomes) or any(
        text in ("A", "H", "B", "AA") for text in chromosomes
    ):
        return False
    if not any(map(is_numeral, calls)):
        return any(re.search(r"[\dIVX]", text) for text in named)
    runs = [name for name, _ in itertools.groupby(chromosomes)]
    is_grouped = len(runs) == len(set(runs)) < len(chromosomes) and all(positions)
    has_map = not {*chromosomes, *positions} <= set("012")
    return is_grouped and has_map and set(calls) <= {*"012345-", "NA", ""}


def unfolded_cross(table: Table) -> Table:
    """Take R/qtl's rows of chromosomes and positions out of a table, if it has them."""
    upright = _upright(table)
    top = list(itertools.islice(upright.rows(), 3))
    if len(top) < 3 or top[0][1][0] or not any(top[0][1]):
        return table
    (line, chromosomes), (next_line, positions), (_, calls) = top
    columns = [c for c, text in enumerate(chromosomes) if text]
    placed = {c for c in columns if is_numeral(positions[c]) or positions[c] in ("", "NA")}
    if has_positions := not any(positions[: columns[0]]) and 2 * len(placed) > len(columns):
        columns = [c for c in columns if c in placed or CHROMOSOME.fullmatch(chromosomes[c])]
    else:
        positions = [""] * len(calls)
    if not _is_map(*([row[c] for c in columns] for row in (chromosomes, positions, calls))):
        return table
    markers = {c: (chromosomes[c], positions[c]) for c in columns}
    skipped = frozenset([line, next_line][: 1 + has_positions])
    return dataclasses.replace(upright, markers=markers, skipped=skipped)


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
