"""One cohort, and a writer for each format that is read."""

from typing import NamedTuple

import bgen
import numpy as np
import openpyxl
import pgenlib
import xarray as xr
from bed_reader import to_bed

N, P = 22, 6
FID, IID = [f"fam{i // 8}" for i in range(N)], [str(i % 8 + 1) for i in range(N)]
IDS = [f"{fid}_{iid}" for fid, iid in zip(FID, IID, strict=True)]
NAMES, POSITIONS = [f"rs{j}" for j in range(P)], [100 * (j + 1) for j in range(P)]
CHROMOSOMES = ["1", "1", "2", "2", "X", "X"]
REF, ALT = "ACGTAC", "GTACCA"
IUPAC = {"AG": "R", "CT": "Y", "AC": "M"}


class Cohort(NamedTuple):
    counts: np.ndarray  # of ALT, where a male's X counts twice
    male: np.ndarray
    y: np.ndarray

    @classmethod
    def drawn(cls, seed):
        rng = np.random.default_rng(seed)
        male, counts = rng.random(N) < 0.5, rng.binomial(2, rng.uniform(0.2, 0.8, P), (N, P)) * 1.0
        counts[male, 4:] = 2 * rng.binomial(1, 0.5, (male.sum(), 2))
        y = counts[:, 0] - counts[:, 4] + rng.normal(0, 0.3, N)
        counts[rng.permutation(N)[:P], range(P)] = np.nan
        return cls(counts, male, y)

    def haploid(self, j):
        return self.male & (CHROMOSOMES[j] == "X")

    def spelt(self, j, diploid, haploid=None, missing="NA"):
        """Write a marker with the texts for 0, 1 and 2 copies."""
        return [
            missing if np.isnan(g) else (haploid if one and haploid else diploid)[int(g)]
            for g, one in zip(self.counts[:, j], self.haploid(j), strict=True)
        ]

    def letters(self, j):
        return self.spelt(j, [2 * REF[j], REF[j] + ALT[j], 2 * ALT[j]], missing="--")

    def calls(self, j):
        return self.spelt(j, ["0/0", "0/1", "1/1"], "0.1", "./.")


def text(path, rows, separator="\t"):
    path.write_text("".join(separator.join(map(str, row)) + "\n" for row in rows))
    return path


def turned(columns):
    return list(zip(*columns, strict=True))


def phenotypes(c, folder):
    rows = turned([FID, IID, c.y, np.where(c.male, "M", "F")])
    return text(folder / "traits.txt", [["FID", "IID", "y", "sex"], *rows[::-1]], " ")


def bed(c, folder):
    properties = {"fid": FID, "iid": IID, "sex": 2 - c.male, "sid": NAMES, "chromosome": CHROMOSOMES, "bp_position": POSITIONS, "allele_1": list(REF), "allele_2": list(ALT)}  # fmt: skip
    to_bed(folder / "g.bed", 2 - c.counts, properties)
    return folder / "g.bed"


def pgen(c, folder):
    with pgenlib.PgenWriter(bytes(folder / "g.pgen"), N, P, False) as writer:
        for column in np.nan_to_num(c.counts, nan=-9).T:
            writer.append_biallelic(column.astype(np.int8))
    header = ["#CHROM", "POS", "ID", "REF", "ALT"]
    text(folder / "g.pvar", [header, *turned([CHROMOSOMES, POSITIONS, NAMES, REF, ALT])])
    text(folder / "g.psam", [["#FID", "IID", "SEX"], *turned([FID, IID, 2 - c.male])])
    return folder / "g.pgen"


def _vcf(folder, key, cells):
    kinds = {"GT": "1,Type=String", "DS": "A,Type=Float", "GP": "G,Type=Float"}
    rows = [["##fileformat=VCFv4.3"], *([f"##contig=<ID={name}>"] for name in "12X")]
    rows += [[f'##FORMAT=<ID={k},Number={kind},Description="">'] for k, kind in kinds.items()]
    rows.append(["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *IDS])
    rows += [
        [CHROMOSOMES[j], POSITIONS[j], NAMES[j], REF[j], ALT[j], *"...", key, *cells(j)]
        for j in range(P)
    ]
    return text(folder / f"{key.replace(':', '')}.vcf", rows)


def vcf(c, folder):
    return _vcf(folder, "GT", c.calls)


def vcf_dosages(c, folder):
    return _vcf(
        folder,
        "GT:DS",
        lambda j: c.spelt(j, ["./.:0", "./.:1", "./.:2"], [".:0", "", ".:1"], "./.:."),
    )


def vcf_probabilities(c, folder):
    return _vcf(
        folder, "GP", lambda j: c.spelt(j, ["1,0,0", "0,1,0", "0,0,1"], ["1,0", "", "0,1"], ".")
    )


def oxford(c, folder):
    with bgen.BgenWriter(str(folder / "g.bgen"), n_samples=N) as writer:
        for j, (g, one) in enumerate((c.counts[:, j], c.haploid(j)) for j in range(P)):
            chances = 1.0 * (np.where(one, g / 2, g)[:, None] == np.arange(3))
            chances[np.isnan(g)], chances[one, 2] = np.nan, np.nan
            variant = NAMES[j], NAMES[j], CHROMOSOMES[j], POSITIONS[j], [REF[j], ALT[j]]
            writer.add_variant(*variant, chances, ploidy=(2 - one).astype(np.uint8))
    rows = [["ID_1", "ID_2", "missing"], "000", *turned([FID, IID, [0] * N])]
    text(folder / "g.sample", rows, " ")
    return folder / "g.bgen"


def raw(c, folder):
    header = ["FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE"]
    header += [f"{NAMES[j]}_{REF[j]}(/{ALT[j]})" for j in range(P)]
    columns = [FID, IID, [0] * N, [0] * N, 2 - c.male, [-9] * N]
    return text(
        folder / "g.raw", [header, *turned(columns + [c.spelt(j, "210") for j in range(P)])]
    )


def traw(c, folder):
    rows = [
        [CHROMOSOMES[j], NAMES[j], 0, POSITIONS[j], REF[j], ALT[j], *c.spelt(j, "210")]
        for j in range(P)
    ]
    return text(folder / "g.traw", [["CHR", "SNP", "(C)M", "POS", "COUNTED", "ALT", *IDS], *rows])


def hapmap(c, folder):
    def bases(j):
        return c.spelt(j, [REF[j], IUPAC["".join(sorted(REF[j] + ALT[j]))], ALT[j]], missing="N")

    rows = [
        [NAMES[j], f"{REF[j]}/{ALT[j]}", CHROMOSOMES[j], POSITIONS[j], *bases(j)] for j in range(P)
    ]
    return text(folder / "g.hmp.txt", [["rs#", "alleles", "chrom", "pos", *IDS], *rows])


def letter_pairs(c, folder):
    return text(
        folder / "pairs.csv", [["id", *NAMES], *turned([IDS, *map(c.letters, range(P))])], ","
    )


def digit_pairs(c, folder):
    rows = [
        [NAMES[j], ALT[j], REF[j], *c.spelt(j, ["1/1", "0/1", "0/0"], "1.0", "./.")]
        for j in range(P)
    ]
    return text(folder / "digits.tsv", [["ID", "REF", "ALT", *IDS], *rows])


def workbook(c, folder):
    book = openpyxl.Workbook()
    for row in [
        ["FID", "IID", *NAMES],
        *turned([FID, IID, *(c.spelt(j, [0, 1, 2]) for j in range(P))]),
    ]:
        book.active.append(row)
    book.save(folder / "g.xlsx")
    return folder / "g.xlsx"


def rqtl(c, folder):
    calls = turned([IDS, *(c.spelt(j, "AHB", missing="-") for j in range(P))])
    return text(
        folder / "cross.csv", [["id", *NAMES], ["", *CHROMOSOMES], ["", *POSITIONS], *calls], ","
    )


def sgkit(c):
    calls = [
        c.spelt(j, [(0, 0), (0, 1), (1, 1)], [(0, -2), (), (1, -2)], (-1, -1)) for j in range(P)
    ]
    variables = {
        "call_genotype": (("variants", "samples", "ploidy"), np.array(calls)),
        "variant_allele": (("variants", "alleles"), turned([REF, ALT])),
        "variant_contig": ("variants", CHROMOSOMES),
        "variant_position": ("variants", POSITIONS),
        "variant_id": ("variants", NAMES),
        "sample_id": ("samples", IDS),
    }
    return xr.Dataset({name: (dims, np.array(v)) for name, (dims, v) in variables.items()})


WRITERS = [bed, pgen, vcf, vcf_dosages, vcf_probabilities, oxford, raw, traw, hapmap, letter_pairs, digit_pairs, workbook, rqtl]  # fmt: skip
