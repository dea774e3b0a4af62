"""Formats that are not read, each with its name and a way to convert it."""

import re
import zipfile
from collections.abc import Sequence
from pathlib import Path

from ..system.files import PathLike

FROM_R = "In R, load it with load() or readRDS(), and write each table with write.csv()."
AS_CSV = "Export its tables as CSV."
R_DATA = ("an R data file", FROM_R)
BY_START = {
    (b"RDX2", b"RDX3", b"RDA2", b"RDA3", b"X\n\0\0\0"): R_DATA,
    (b"\x89HDF", b"CDF\x01", b"CDF\x02"): (
        "an HDF5 or NetCDF file",
        "Open it in Python, and pass the arrays to make_data.",
    ),
    (b"PAR1\x15", b"ARROW1"): (
        "a Parquet or Arrow file",
        "Open it with pandas, and use make_data.",
    ),
    (b"$FL2", b"$FL3"): ("an SPSS file", AS_CSV),
    (b"<stata_dta>",): ("a Stata file", AS_CSV),
    (b"COREARRAY",): ("a GDS file", "In R, convert it with snpgdsGDS2BED() or seqGDS2VCF()."),
    (b"7z\xbc\xaf", b"Rar!\x1a"): ("an archive", "Unpack it, and name the files inside."),
}
BY_SUFFIX = {
    (".rda", ".rdata", ".rds"): R_DATA,
    (".ped",): ("a PLINK text file", "Convert it with plink2 --pedmap NAME --make-bed."),
    (".tped", ".tfam"): (
        "a transposed PLINK text file",
        "Convert it with plink2 --tfile NAME --make-bed.",
    ),
    (".gen", ".haps"): (
        "an Oxford text file",
        "Convert it with plink2 --gen or --haps, and --make-pgen.",
    ),
    (".012",): ("a vcftools matrix, whose sample IDs are in its .indv", "Read the VCF itself."),
    (".sas7bdat", ".xpt", ".dta"): ("a SAS or Stata file", AS_CSV),
    (".tar", ".tgz"): ("a tar archive", "Unpack it, and name the files inside."),
    (".zarr", ".vcz"): ("a Zarr store", "Open it with xarray.open_zarr, and pass it to make_data."),
}
BIMBAM = (
    "a BIMBAM file, with no header and so no sample IDs",
    "Add a first line of snp, counted, alt and then the sample IDs, in the order of its columns.",
)
DART = (
    "a DArT report, in which 1 is the other homozygote and 2 the heterozygote, or a SNP has two rows",
    "Write it as allele counts, with dartR's gl2plink or gl2vcf, say.",
)
FOUR_WAY = (
    "by its codes of 1 to 4 in equal shares a four-way cross",
    "Give each marker a 0/1 column for each parent's allele: 2 or 4 for the first, 3 or 4 for the second.",
)
BARE = (
    "a bare matrix of genotypes, with no header and no sample IDs",
    "Add a first line and a first column that name the markers and the samples.",
)
BY_CELLS = {
    r"[12][12]": ("a table of calls such as 11 and 12", "Write them as 1/1 and 1/2, or as counts."),
    r"[0-59]{20,}": (
        "a table with each sample's calls in one string",
        "Split it, to a column for each SNP.",
    ),
    r"(?i)[ACGT]{3,8}|[AB]{3,8}|\w([/|]\w){2,7}": (
        "a table of polyploid calls",
        "Write each call as the count of one allele, such as 3 for AGGG.",
    ),
}


def refuse_by_cells(path: PathLike, texts: Sequence[str]) -> None:
    """Refuse a gene table if a third of these cells are in a dialect that is not read."""
    for pattern, kind in BY_CELLS.items():
        if 3 * sum(map(bool, map(re.compile(pattern).fullmatch, texts))) >= len(texts) > 0:
            raise not_read(path, *kind)


def not_read(path: PathLike, what: str, remedy: str) -> ValueError:
    """Return the error for a format that is not read."""
    return ValueError(f"{path} is {what}, a format that gxe_xr does not read. {remedy}")


def refuse_by_name(path: PathLike) -> None:
    """Refuse a file whose suffix shows a format that is not read."""
    for suffixes, kind in BY_SUFFIX.items():
        if Path(path).name.lower().removesuffix(".gz").endswith(suffixes):
            raise not_read(path, *kind)


def refuse_by_start(path: PathLike, start: bytes) -> None:
    """Refuse a file whose first bytes, once decompressed, show a format that is not read."""
    for marks, kind in BY_START.items():
        if start.startswith(marks):
            raise not_read(path, *kind)
    if start.startswith(b"PK\x03\x04") and zipfile.is_zipfile(file := Path(path).expanduser()):
        with zipfile.ZipFile(file) as archive:
            names = archive.namelist()
        if not any(name.startswith("xl/") or name == "content.xml" for name in names):
            is_zarr = any(name.endswith((".zgroup", "zarr.json")) for name in names)
            zarr = "open the Zarr store with xarray, for make_data"
            then = zarr if is_zarr else "name the files inside"
            raise not_read(path, "a zip archive", f"Unzip it, and {then}.")
