"""From the path of a gene file to its reader, and from several files to one set of genes."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..data.genotypes.alleles import variant_names
from ..data.genotypes.matrix import as_lazy, calls_of
from ..data.genotypes.packed import is_large
from ..data.identity import Samples
from ..errors import few, warn
from ..system.files import PathLike
from .bgen import open_bgen
from .foreign import refuse_by_name
from .gene_choice import UnmatchedNameError
from .gene_tables import Clues, chosen, read_gene_table
from .layouts import unfolded_cross
from .packing import Given, read_packed
from .plink import open_bed, open_pgen
from .tables import Dialect, read_table
from .text import existing, first_bytes
from .variants import GeneFile, wanted_rows
from .vcf import read_vcf

COMPANIONS = {
    ".bed": (".bim", ".fam"),
    ".pgen": (".pvar", ".psam", ".pvar.zst", ".pvar.gz"),
    ".bgen": (".sample",),
}
LISTINGS = (".sample", ".psam", ".fam")
OPENERS = {".bed": open_bed, ".pgen": open_pgen, ".bgen": open_bgen}


def _main_file(path: PathLike) -> Path:
    file = Path(path).expanduser()
    for suffix, others in COMPANIONS.items():
        file = file.with_suffix(suffix) if file.suffix in others else file
    with_suffix = (Path(f"{file}{suffix}") for suffix in ("", *COMPANIONS))
    return next((each for each in with_suffix if each.is_file()), file)


def gene_path(path: PathLike) -> Path:
    """Return the file itself, also for a PLINK prefix or a companion file."""
    refuse_by_name(file := _main_file(path))
    return existing(file)


def listing_apart(paths: list[PathLike]) -> tuple[list[PathLike], PathLike | None]:
    """Take a list of samples out of the gene files, unless it stands for a file of its own."""
    lists = [p for p in paths if Path(p).suffix in LISTINGS and not _main_file(p).is_file()]
    is_shared = len(lists) == 1 < len(paths)
    return ([p for p in paths if p not in lists], lists[0]) if is_shared else (paths, None)


def files_read(path: PathLike) -> list[Path]:
    """Return every file that belongs to the genes at a path."""
    file = _main_file(path)
    indexes = [Path(f"{file}{suffix}") for suffix in (".tbi", ".csi", ".bgi")]
    return [file, *indexes, *map(file.with_suffix, COMPANIONS.get(file.suffix.lower(), ()))]


def _read_text(path: Path, clues: Clues, dialect: Dialect, dosages: bool | None) -> GeneFile:
    is_vcf = path.name.lower().endswith((".vcf", ".vcf.gz", ".vcf.bgz", ".bcf"))
    if is_vcf or first_bytes(path).startswith((b"##fileformat=VCF", b"BCF\x02")):
        return chosen(read_vcf(path, clues.possible, dialect.encoding, dosages), clues, path)
    return read_gene_table(unfolded_cross(read_table(path, dialect)), clues, dialect)


def _opener(path: Path) -> Any:
    is_expression = path.suffix == ".bed" and re.match(rb"#?\w+\t", first_bytes(path))
    return None if is_expression else OPENERS.get(path.suffix.lower())


def read_genes(
    paths: Sequence[Path],
    clues: Clues,
    dialect: Dialect,
    dosages: bool | None,
    packed: bool,
    sample_file: Path | None,
) -> GeneFile:
    """Read gene files of any format, and join them. Large binary ones may be `packed`."""
    given = Given(clues.possible, dialect.encoding, sample_file)
    sources = {path: opener(path, given) for path in paths if (opener := _opener(path))}
    if sample_file and not sources:
        raise ValueError("`sample_file` is only for .bed, .pgen and BGEN files.")
    rows = {path: wanted_rows(source.samples, clues.possible) for path, source in sources.items()}
    cells = sum(len(rows[path]) * source.count for path, source in sources.items())
    if packed and is_large(cells) and set(sources) == set(paths):
        listed = [sources[path] for path in paths]
        wanted = [pd.Index(np.array(s.samples.ids)[rows[s.path]]) for s in listed]
        shared = _shared_samples(paths, [source.samples for source in listed], wanted)
        read = dict(zip(paths, read_packed(listed, rows[paths[0]][shared]), strict=True))
    else:
        read = {path: source.whole(rows[path]) for path, source in sources.items()}

    def joined(own: Clues) -> GeneFile:
        files = {path: chosen(file, own, path) for path, file in read.items()}
        files |= {p: _read_text(p, own, dialect, dosages) for p in paths if p not in read}
        return side_by_side(paths, [files[path] for path in paths])

    try:
        return joined(clues)
    except UnmatchedNameError:  # a name need only be in one of several files
        if len(paths) == 1:
            raise
    return chosen(joined(clues._replace(gene_columns=None)), clues, few(map(str, paths)))


def _shared_samples(
    paths: Sequence[Path], rosters: Sequence[Samples], wanted: Sequence[pd.Index]
) -> NDArray[np.bool_]:
    """Tell which of the first file's wanted samples all the files have."""
    first, shared = rosters[0], np.ones(len(wanted[0]), bool)
    for path, samples, index in zip(paths, rosters, wanted, strict=True):
        if index.has_duplicates:
            raise ValueError(
                f"{path} has repeated sample IDs: {few(index[index.duplicated()].unique())}. Keep one set "
                "of genes for each, or if they are different individuals give each its own ID."
            )
        odd = [
            f"{fid}_{iid}"
            for iid, fid in samples.families.items()
            if first.families.get(iid, fid) != fid
        ]
        if odd or (not (shared := shared & wanted[0].isin(index)).any() and len(paths) > 1):
            raise ValueError(
                f"{paths[0]} and {path} must have the same samples, but only one has {few(odd or index)}. "
                "Several files are joined side by side, as chromosomes are. Merge batches of samples first."
            )
    every = set[str]().union(*wanted)
    if lost := sorted(every - set(wanted[0][shared])):
        short = [str(p) for p, index in zip(paths, wanted, strict=True) if len(index) < len(every)]
        warn(
            f"Dropped {len(lost):,} of {len(every):,} samples ({few(lost, 3)}), since "
            f"{few(short, 3)} lack them."
        )
    return shared


def side_by_side(paths: Sequence[Path], files: Sequence[GeneFile]) -> GeneFile:
    """Join the genes of several files, for the samples that they all have."""
    indexes = [file.genes.indexes["sample"] for file in files]
    shared = indexes[0][_shared_samples(paths, [file.samples for file in files], indexes)]
    if len(files) == 1:
        return files[0]
    # A table of plain numbers names no alleles, which must not hide those that the others name.
    held = {name for f in files for name in f.genes.coords}
    alleles = [name for name in ("counted_allele", "other_allele") if name in held]
    blank = [{n: ("gene", [""] * f.genes.shape[1]) for n in alleles} for f in files]
    arrays = [
        f.genes.assign_coords({**b, **f.genes.coords}) for f, b in zip(files, blank, strict=True)
    ]
    common = set.intersection(*(set(array.coords) for array in arrays))
    parts = [a.drop_vars(set(a.coords) - common).sel(sample=shared.to_numpy(str)) for a in arrays]
    samples = next((f.samples for f in files if f.samples.families), files[0].samples)
    joined = xr.concat(parts, "gene", coords="minimal", join="exact")
    keys = ("gene", "chromosome", "position", "other_allele", "counted_allele")
    if set(keys) <= common and joined.indexes["gene"].has_duplicates:
        joined["gene"] = variant_names(*(joined[key].values for key in keys)).astype(str)
    # Packed files lie side by side in one store.
    if views := [calls for part in parts if (calls := calls_of(part.data)) is not None]:
        columns = np.concatenate([view.columns for view in views])
        calls = replace(views[0], columns=columns, fill=np.full(len(columns), np.nan))
        joined = joined.copy(deep=False, data=as_lazy(calls))
    return GeneFile(samples, joined)
