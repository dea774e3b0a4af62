"""From the path of a gene file to its reader, and from several files to one set of genes."""

from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from ...errors import few
from ...system.files import PathLike
from .bgen import read_bgen
from .foreign import refuse_by_name
from .gene_tables import Clues, chosen, read_gene_table
from .layouts import unfolded_cross
from .plink import read_bed, read_pgen
from .tables import Dialect, read_table
from .text import existing, first_bytes
from .variants import GeneFile
from .vcf import read_vcf

COMPANIONS = {
    ".bed": (".bim", ".fam"),
    ".pgen": (".pvar", ".psam", ".pvar.zst"),
    ".bgen": (".sample",),
}
READERS = {".bed": read_bed, ".pgen": read_pgen, ".bgen": read_bgen}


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


def files_read(path: PathLike) -> list[Path]:
    """Return every file that belongs to the genes at a path."""
    file = _main_file(path)
    indexes = [Path(f"{file}{suffix}") for suffix in (".tbi", ".csi", ".bgi")]
    return [file, *indexes, *map(file.with_suffix, COMPANIONS.get(file.suffix.lower(), ()))]


def read_genes(path: Path, clues: Clues, dialect: Dialect, dosages: bool | None) -> GeneFile:
    """Read a gene file of any format."""
    is_vcf = path.name.lower().endswith((".vcf", ".vcf.gz", ".vcf.bgz", ".bcf"))
    if reader := READERS.get(path.suffix.lower()):
        return chosen(reader(path, clues.possible, dialect.encoding), clues, path)
    if is_vcf or first_bytes(path).startswith((b"##fileformat=VCF", b"BCF\x02")):
        return chosen(read_vcf(path, clues.possible, dialect.encoding, dosages), clues, path)
    return read_gene_table(unfolded_cross(read_table(path, dialect)), clues, dialect)


def side_by_side(paths: Sequence[Path], files: Sequence[GeneFile]) -> GeneFile:
    """Join the genes of files that have the same samples."""
    first = files[0].samples
    for path, file in zip(paths, files, strict=True):
        index = file.genes.indexes["sample"]
        if index.has_duplicates:
            raise ValueError(
                f"{path} has repeated sample IDs: {few(index[index.duplicated()].unique())}. Keep one set "
                "of genes for each, or if they are different individuals give each its own ID."
            )
        odd = set(file.samples.ids) ^ set(first.ids) or {
            f"{fid}_{iid}"
            for iid, fid in file.samples.families.items()
            if first.families.get(iid, fid) != fid
        }
        if odd:
            raise ValueError(
                f"{paths[0]} and {path} must have the same samples, but only one has {few(sorted(odd))}."
            )
    if len(files) == 1:
        return files[0]
    # A table of plain numbers names no alleles, which must not hide those that the others name.
    alleles = [
        name
        for name in ("counted_allele", "other_allele")
        if any(name in f.genes.coords for f in files)
    ]
    arrays = [
        f.genes.assign_coords(
            {n: ("gene", [""] * f.genes.shape[1]) for n in alleles if n not in f.genes.coords}
        )
        for f in files
    ]
    common = set.intersection(*(set(array.coords) for array in arrays))
    parts = [a.drop_vars(set(a.coords) - common).sel(sample=arrays[0]["sample"]) for a in arrays]
    samples = next((f.samples for f in files if f.samples.families), first)
    return GeneFile(samples, xr.concat(parts, "gene", coords="minimal", join="exact"))
