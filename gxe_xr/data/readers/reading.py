"""From paths to data."""

import dataclasses
import logging
import os
from collections.abc import Iterable, Mapping, Sequence, Set
from pathlib import Path
from typing import Any, Literal

import numpy as np
import xarray as xr

from ...errors import few, suggestion, warn
from ...system.files import PathLike
from ..assembly import make_data
from .gene_tables import Clues, genes_in_columns, read_gene_table
from .identifiers import is_row_counter
from .phenotypes import Sheet, check_columns, join, match_rows, possible_ids
from .tables import Dialect, folded, is_id_name, read_table
from .text import existing
from .variants import GeneFile, read_bed, read_pgen, read_vcf

logger = logging.getLogger("gxe_xr")
COMPANIONS = {".bim": ".bed", ".fam": ".bed", ".pvar": ".pgen", ".psam": ".pgen"}


def _listed(value: Any) -> list[Any]:
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _paths(argument: str, value: Any) -> list[PathLike]:
    paths = _listed(value)
    if (
        not paths
        or hasattr(value, "shape")
        or not all(isinstance(p, str | os.PathLike) for p in paths)
    ):
        raise TypeError(
            f"`{argument}` must be one path or several. For arrays and tables, use make_data."
        )
    return paths


def _gene_path(path: PathLike) -> Path:
    """Return the file itself, also for a PLINK prefix or a companion file."""
    file = Path(path).expanduser()
    if file.suffix in COMPANIONS:
        file = file.with_suffix(COMPANIONS[file.suffix])
    with_suffix = (Path(f"{file}{suffix}") for suffix in ("", ".bed", ".pgen"))
    return existing(next((each for each in with_suffix if each.is_file()), file))


def _read_genes(path: Path, clues: Clues, dialect: Dialect) -> GeneFile:
    name = path.name.lower()
    if name.endswith(".bed"):
        return read_bed(path, clues.wanted)
    if name.endswith(".pgen"):
        return read_pgen(path, clues.wanted)
    if name.endswith((".vcf", ".vcf.gz", ".vcf.bgz", ".bcf")):
        return read_vcf(path, clues.wanted)
    if name.endswith((".ped", ".bgen")):
        raise ValueError(
            f"{path} is in a format that gxe_xr does not read. Convert it to .bed or .pgen with PLINK."
        )
    return read_gene_table(read_table(path, dialect), clues, dialect)


def _side_by_side(paths: Sequence[Path], files: Sequence[GeneFile]) -> GeneFile:
    for path, file in zip(paths, files, strict=True):
        index = file.genes.indexes["sample"]
        if index.has_duplicates:
            raise ValueError(
                f"{path} has repeated sample IDs: {few(index[index.duplicated()].unique())}. Keep one set "
                "of genes for each."
            )
        if set(file.ids) != set(files[0].ids):
            odd = few(sorted(set(file.ids) ^ set(files[0].ids)))
            raise ValueError(
                f"{paths[0]} and {path} must have the same samples, but only one has {odd}."
            )
    if len(files) == 1:
        return files[0]
    common = set.intersection(*(set(file.genes.coords) for file in files))
    samples = files[0].genes["sample"]
    parts = [f.genes.drop_vars(set(f.genes.coords) - common).sel(sample=samples) for f in files]
    return GeneFile(files[0].ids, xr.concat(parts, "gene", coords="minimal", join="exact"))


def _one_table(
    sheet: Sheet, id_column: str | None, dialect: Dialect
) -> tuple[GeneFile, list[tuple[str, int]]]:
    """Read a file that holds everything. Its rows need no IDs, and its other columns are the genes."""
    c = sheet.likely_id_column()
    has_ids = c is not None and (
        id_column or is_id_name(sheet.table.header[c]) or not sheet.table.header[c]
    )
    ids = (
        sheet.columns[c]
        if has_ids and c is not None
        else [str(i + 1) for i in range(len(sheet.lines))]
    )
    counters = [
        i for i, column in sheet.columns.items() if is_row_counter(sheet.table.header[i], column)
    ]
    not_genes = [*sheet.measured.values(), *counters, *([c] if has_ids and c is not None else [])]
    rows = dict(zip(sheet.lines, ids, strict=True))
    file = genes_in_columns(sheet.table, rows, set(ids) - {""}, not_genes, dialect)
    return file, [(each, i) for i, each in enumerate(ids) if each]


def _roles(outcome: Any, env: Any, covariates: Any, groups: Any, event: Any) -> dict[str, str]:
    if not isinstance(outcome, str | None):
        raise TypeError("`outcome` must be the name of one column. Read each trait separately.")
    if not isinstance(event, str | None):
        raise TypeError("`event` must be the name of one column.")
    roles: dict[str, str] = {}
    for role, names in [
        ("outcome", outcome),
        ("env", env),
        ("covariates", covariates),
        ("groups", groups),
        ("event", event),
    ]:
        for name in map(str, _listed(names)):
            if earlier := next((r for n, r in roles.items() if folded(n) == folded(name)), None):
                raise ValueError(
                    f"`{role}` names {name!r}, which is already in `{earlier}`. Use it once."
                )
            roles[name] = role
    return roles


def _spelt_as(name: Any, choices: Iterable[str], option: str) -> str:
    """Match a name in any letter case."""
    choices = list(choices)
    for choice in choices:
        if folded(choice) == folded(str(name)):
            return choice
    raise ValueError(f"`{option}` names {name!r}, which is not there. {suggestion(name, choices)}")


def _report_matching(read: Mapping[str, list[str]], shared: Set[str]) -> str:
    """Warn of samples that were not matched, and return the counts as a phrase."""
    counts = ", ".join(f"{len(set(ids)):,} samples from {path}" for path, ids in read.items())
    counts = f"Read {counts}; matched {len(shared):,}"
    lost = {
        path: [each for each in dict.fromkeys(ids) if each not in shared]
        for path, ids in read.items()
    }
    dropped = [f"{len(ids):,} of {path} ({few(ids, 3)})" for path, ids in lost.items() if ids]
    if dropped:
        warn(f"{counts}. Dropped those that another file lacks: {'; '.join(dropped)}.")
    return counts


def read_data(
    genes: PathLike | Sequence[PathLike],
    phenotypes: PathLike | Sequence[PathLike],
    *,
    outcome: str | None,
    env: str | Sequence[str] | None = (),
    covariates: str | Sequence[str] = (),
    groups: str | Sequence[str] = (),
    case: Any = None,
    event: str | None = None,
    event_value: Any = None,
    detection_limits: tuple[float | None, float | None] | None = None,
    id_column: str | None = None,
    categorical: str | Sequence[str] = (),
    reference: Mapping[str, Any] | None = None,
    missing: Literal["drop", "raise"] = "drop",
    missing_values: str | Sequence[Any] = (),
    repeated_ids: bool = False,
    genes_in: Literal["rows", "columns"] | None = None,
    label_column: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    gene_sheet: str | None = None,
) -> xr.Dataset:
    """Read genes and phenotypes from files, and join them on sample ID, which is text.

    Parameters
    ----------
    genes
        PLINK ``.bed``, ``.pgen`` or ``.raw``; VCF or BCF; or a table with genes in columns or rows,
        as numbers or letter pairs. Several files, such as one a chromosome, need the same samples.
    phenotypes
        One or several tables: CSV, TSV, space-separated or xlsx.
    outcome, env, covariates, groups, event
        Names of phenotype columns, in any letter case. `outcome` is ``None`` for samples to predict.
    id_column
        The phenotypes' column of sample IDs. The default is the one that matches the genes.
    categorical
        Columns to dummy-code although they hold numbers.
    case, event_value, detection_limits, reference, missing, repeated_ids
        As in `make_data`. In a PLINK phenotype file, an outcome of 0, 1 and 2 is read as PLINK does.
    missing_values
        More marks of a missing value, beside ``NA``, ``.``, ``[Not Available]`` and the like.
    genes_in
        How a gene table lies. The default is decided by where the sample IDs are.
    label_column
        The column that names a gene table's rows, be they samples or genes.
    encoding, delimiter, decimal, sheet, gene_sheet
        How the tables are written, where the reader cannot tell. `delimiter` and `sheet` are for the
        phenotypes.

    Returns
    -------
    xarray.Dataset
        Data as from `make_data`. Genotype files add ``chromosome``, ``position``, ``counted_allele`` and
        ``other_allele``. The ``gxe_xr`` logger gets the numbers of samples read, matched and kept.
    """
    if genes_in not in (None, "rows", "columns"):
        raise ValueError(f"`genes_in` must be 'rows' or 'columns', not {genes_in!r}.")
    gene_paths, roles = (
        list(map(_gene_path, _paths("genes", genes))),
        _roles(outcome, env, covariates, groups, event),
    )
    factors = [name for name, role in roles.items() if role in ("env", "covariates")]
    kinds = {name: "either" if name in factors else "number" for name in roles}
    kinds |= {name: "category" for name, role in roles.items() if role in ("groups", "event")}
    kinds |= {outcome: "number" if event else "outcome"} if outcome else {}
    kinds |= {_spelt_as(name, factors, "categorical"): "category" for name in _listed(categorical)}
    dialect = Dialect(encoding, delimiter, decimal, sheet, tuple(map(str, _listed(missing_values))))
    hints = [*roles, *_listed(id_column)]
    sheets = [
        Sheet.of(read_table(p, dialect, hints), roles, id_column)
        for p in _paths("phenotypes", phenotypes)
    ]
    check_columns(sheets, roles, id_column)

    gene_dialect = dataclasses.replace(
        dialect, delimiter=None, sheet=gene_sheet, sheet_option="gene_sheet"
    )
    first = sheets[0].table
    is_one_file = len(sheets) == len(gene_paths) == 1 and gene_paths[0].samefile(
        existing(first.path)
    )
    # A workbook may keep its genes on another sheet.
    if is_one_file and (
        first.delimiter or read_table(first.path, gene_dialect).header == first.header
    ):
        file, pairs = _one_table(sheets[0], id_column, dialect)
        file, matched = _side_by_side(gene_paths, [file]), [pairs]
    else:
        columns = {folded(name) for each in sheets for name in each.table.header}
        clues = Clues(
            *possible_ids(sheets), columns, set(map(folded, roles)), genes_in, label_column
        )
        file = _side_by_side(
            gene_paths, [_read_genes(path, clues, gene_dialect) for path in gene_paths]
        )
        matched = match_rows(sheets, file.ids, str(gene_paths[0]))
    table = join(
        sheets,
        matched,
        set(file.genes["sample"].values.tolist()),
        kinds,
        dialect,
        repeated_ids=repeated_ids,
    )

    shared = set(table.index)
    read = {str(gene_paths[0]): file.ids}
    for each_sheet, pairs in zip(sheets, matched, strict=True):
        read[str(each_sheet.table.path)] = [each for each, _ in pairs]
    counts = _report_matching(read, shared)

    levels = {}
    for given, level in (reference or {}).items():
        name = _spelt_as(given, factors, "reference")
        is_category = table[name].dtype == "category"
        levels[name] = (
            _spelt_as(level, table[name].cat.categories, "reference") if is_category else level
        )
    if (
        outcome
        and case is None
        and not event
        and any(s.table.is_plink and outcome in s.measured for s in sheets)
    ):
        case = 2 if set(table[outcome].dropna()) == {0, 1, 2} else None
    rows = np.flatnonzero(file.genes.indexes["sample"].isin(shared))
    data = make_data(
        None if outcome is None else table[outcome],
        file.genes if len(rows) == file.genes.sizes["sample"] else file.genes[rows],
        **{role: table[[n for n, r in roles.items() if r == role]] for role in ("env", "covariates", "groups")},
        case=case, event=event and table[event], event_value=event_value,
        detection_limits=detection_limits, reference=levels, missing=missing, repeated_ids=repeated_ids,
    )  # fmt: skip
    logger.info(
        "%s; kept %s rows and %s genes.",
        counts,
        f"{data.sizes['sample']:,}",
        f"{data.sizes['gene']:,}",
    )
    return data
