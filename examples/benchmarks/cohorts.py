"""Simulated arrays of linked SNPs, written as PLINK files with a trait that has planted effects."""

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


def blocks(rng, n, p, family=1):
    """Yield (SNP, individual) allele counts. Haplotypes are mosaics of the founders'.

    With a `family` of more than one, the individuals are full siblings in families of that size.
    """
    share = rng.dirichlet(np.full(FOUNDERS, 2.0))
    lots = rng.choice(FOUNDERS, 4096, p=share)
    shape = (2, n) if family == 1 else (2, 2 * -(-n // family))
    mosaics, side = rng.choice(lots, shape), np.zeros((2, n), int)
    for block in range(p // BLOCK):
        carried = mosaics = np.where(rng.random(shape) < 0.3, rng.choice(lots, shape), mosaics)
        if family > 1:  # about three crossovers in a chromosome
            side ^= rng.random((2, n)) < (3 * CHROMOSOMES * BLOCK / p if block else 0.5)
            carried = mosaics[side, 2 * (np.arange(n) // family) + np.arange(2)[:, None]]
        alleles = founder_alleles(rng, share)
        pairs = (alleles[:, :, None] + alleles[:, None, :]).reshape(BLOCK, -1)
        yield np.take(pairs, FOUNDERS * carried[0] + carried[1], axis=1)


def write_cohort(stem, n, p, seed, *, weak=0, family=1, missing=0.0, cases=0.0):
    """Write stem.bed, .bim, .fam and .tsv, and the planted effects as stem.csv. 4 must divide n.

    `weak` further main effects are normal, and together as large as the noise. With a share of `cases`,
    the trait is binary, by a threshold.
    """
    rng = np.random.default_rng(seed)
    env = {"age": rng.normal(55, 8, n), "smoker": (rng.random(n) < 0.35).astype(int)}
    z = {"main": 1} | {name: (e - e.mean()) / e.std() for name, e in env.items()}
    y = 0.3 * z["age"] + 0.2 * z["smoker"] + rng.standard_t(4, n) / np.sqrt(2)
    planted = dict(zip(rng.choice(p, len(PLANTED), replace=False).tolist(), PLANTED, strict=True))
    sizes, other = np.zeros(p), np.random.default_rng([seed, 1])
    sizes[other.choice(p, weak, replace=False)] = other.normal(size=weak) / np.sqrt(max(weak, 1))
    with stem.with_suffix(".bed").open("wb") as bed:
        bed.write(b"\x6c\x1b\x01")
        for i, counts in enumerate(blocks(rng, n, p, family)):
            for j in np.flatnonzero(sizes[i * BLOCK : (i + 1) * BLOCK]):
                y += sizes[i * BLOCK + j] * (counts[j] - counts[j].mean()) / counts[j].std()
            for j in (j for j in planted if j // BLOCK == i):
                g = counts[j % BLOCK].astype(float)
                y += (
                    rng.choice([-Z, Z])
                    * (1.5 if cases else 1)
                    / np.sqrt(n)
                    * (g - g.mean())
                    / g.std()
                    * z[planted[j]]
                )
            codes = (
                3 - counts - (counts >> 1)
            )  # .bed has 3, 2 and 0 for the counts, and 1 for missing
            codes.flat[other.integers(codes.size, size=int(missing * codes.size))] = 1
            quartets = codes.view("<u4")
            bed.write((quartets * np.uint32(0x01041040) >> 24).astype(np.uint8).tobytes())

    y = (y > np.quantile(y, 1 - cases)) + 1 if cases else y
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
