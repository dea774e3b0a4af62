"""Simulated arrays of linked SNPs, written as PLINK files with a trait that has ten planted effects."""

import numpy as np
import pandas as pd

FOUNDERS = 16
BLOCK = 25  # SNPs between the places where haplotypes recombine
CHROMOSOMES = 22
PLANTED = ["main"] * 4 + ["age"] * 3 + ["smoker"] * 3
Z = 9  # each effect over its least-squares standard error


def founder_alleles(rng, share):
    """Return (SNP, founder). Each SNP is its neighbour with a few founders redrawn, and none is rare."""
    rows, last = [], rng.random(FOUNDERS) < 0.3
    while len(rows) < BLOCK:
        for redrawn, new in rng.random((BLOCK, 2, FOUNDERS)) < [[0.2], [0.3]]:
            last = np.where(redrawn, new, last)
            rows += [last] * bool(0.03 < last @ share < 0.97)
    return np.array(rows[:BLOCK], np.uint8)


def blocks(rng, n, p):
    """Yield (SNP, individual) allele counts. Haplotypes are mosaics of the founders'."""
    share = rng.dirichlet(np.full(FOUNDERS, 2.0))
    lots = rng.choice(FOUNDERS, 4096, p=share)
    carried = rng.choice(lots, (2, n))
    for _ in range(p // BLOCK):
        carried = np.where(rng.random((2, n)) < 0.3, rng.choice(lots, (2, n)), carried)
        alleles = founder_alleles(rng, share)
        pairs = (alleles[:, :, None] + alleles[:, None, :]).reshape(BLOCK, -1)
        yield np.take(pairs, FOUNDERS * carried[0] + carried[1], axis=1)


def write_cohort(stem, n, p, seed):
    """Write stem.bed, .bim, .fam and .tsv, and the planted effects as stem.csv. 4 must divide n."""
    rng = np.random.default_rng(seed)
    env = {"age": rng.normal(55, 8, n), "smoker": (rng.random(n) < 0.35).astype(int)}
    z = {"main": 1} | {name: (e - e.mean()) / e.std() for name, e in env.items()}
    y = 0.3 * z["age"] + 0.2 * z["smoker"] + rng.standard_t(4, n) / np.sqrt(2)
    planted = dict(zip(rng.choice(p, len(PLANTED), replace=False).tolist(), PLANTED, strict=True))
    with stem.with_suffix(".bed").open("wb") as bed:
        bed.write(b"\x6c\x1b\x01")
        for i, counts in enumerate(blocks(rng, n, p)):
            for j in (j for j in planted if j // BLOCK == i):
                g = counts[j % BLOCK].astype(float)
                y += rng.choice([-Z, Z]) / np.sqrt(n) * (g - g.mean()) / g.std() * z[planted[j]]
            quartets = (3 - counts - (counts >> 1)).view(
                "<u4"
            )  # .bed has 3, 2 and 0 for the counts
            bed.write((quartets * np.uint32(0x01041040) >> 24).astype(np.uint8).tobytes())

    ids, snp, plain = [f"s{i}" for i in range(n)], np.arange(p), {"sep": "\t", "index": False}
    names, chromosome = np.char.add("rs", snp.astype(str)), 1 + snp * CHROMOSOMES // p
    position = 1 + 5000 * (snp - np.searchsorted(chromosome, chromosome))
    bim = pd.DataFrame(dict(enumerate([chromosome, names, 0, position, "A", "G"])))
    bim.to_csv(stem.with_suffix(".bim"), header=False, **plain)
    fam = pd.DataFrame(dict(enumerate([ids, ids, 0, 0, 0, -9])))
    fam.to_csv(stem.with_suffix(".fam"), header=False, **plain)
    pd.DataFrame({"FID": ids, "IID": ids, "y": y, **env}).to_csv(stem.with_suffix(".tsv"), **plain)
    truth = pd.DataFrame({"gene": names[list(planted)], "effect": PLANTED})
    truth.to_csv(stem.with_suffix(".csv"), index=False)
