"""Simulated data in which nothing interacts, but the paper's model is wrong in an ordinary way."""

import numpy as np
import pandas as pd

import gxe_xr as gx
from gxe_xr.data.traits import Survival

N, P, TRUE = 1000, 200, 5
TRAPS = ("clean", "noisy", "curved", "levelling", "confounded", "tail")
TRAITS = ("binary", "floor", "survival")


def trap(name, seed, interactions=0):
    """Return data with `true_beta`, and the options that the trap fits with.

    E is two normals and an exposure that 15% have. Five SNPs have a main effect of 0.3 per sd.
    Nothing interacts, unless so many more SNPs are given an interaction of that size.
    """
    rng = np.random.default_rng([seed, *name.encode()])
    env = np.column_stack([rng.normal(size=(N, 2)), rng.random(N) < 0.15])
    frequency, w = np.tile(rng.uniform(0.1, 0.5, P), (N, 1)), 1.0 * (rng.random(N) < 0.5)
    if name == "confounded":
        frequency[:, -50:] = 0.2 + 0.35 * w[:, None]
    genes = rng.binomial(2, frequency).astype(float)
    if name == "curved":
        genes = rng.normal(size=(N, P))
        genes[:, -20:] += 0.5 * env[:, :1]
    if (
        name == "levelling"
    ):  # some alleles are commoner at both extremes of E, where the trait is flat
        genes[:, -20:] = rng.binomial(2, 0.15 + 0.45 * (np.abs(env[:, :1]) > 1), (N, 20))
    beta = np.zeros((P, 4))
    beta[:TRUE, 0] = 0.3 / genes[:, :TRUE].std(axis=0)
    noise = rng.normal(size=N) * (1 + 2 * env[:, 2] * (name == "noisy"))
    y = 0.5 * env.sum(axis=1) + (genes - genes.mean(axis=0)) @ beta[:, 0] + noise
    y += 0.4 * env[:, 0] ** 2 * (name == "curved") + w * (1 + env[:, 0]) * (name == "confounded")
    y += (2 * np.tanh(1.5 * env[:, 0]) - 0.5 * env[:, 0]) * (name == "levelling")
    for e in range(interactions):
        g, z = genes[:, TRUE + e], env[:, e]
        beta[TRUE + e, 1 + e] = 0.3 / (g.std() * z.std())
        y += beta[TRUE + e, 1 + e] * (g - g.mean()) * (z - z.mean())
    y, coords = Survival.simulated(rng, y, 0.5) if name == "survival" else (y, {})
    y = y > np.quantile(y, 0.7) if name == "binary" else y
    y = np.maximum(y, np.quantile(y, 0.4)) if name == "floor" else y
    data = gx.make_data(y, genes, env, w if name == "confounded" else None, **coords)
    return with_truth(data, beta), {"quantile": 0.1} if name == "tail" else {}


def screened(seed):
    """Return the best 40 of 6,000 SNPs, of which five have a main effect as in `trap`."""
    rng = np.random.default_rng([seed, *b"screened"])
    genes, env = rng.binomial(2, rng.uniform(0.1, 0.5, 6000), (N, 6000)), rng.normal(size=(N, 3))
    beta = np.zeros((6000, 4))
    beta[:TRUE, 0] = 0.3 / genes[:, :TRUE].std(axis=0)
    y = 0.5 * env.sum(axis=1) + genes @ beta[:, 0] + rng.normal(size=N)
    return gx.screen(with_truth(gx.make_data(y, genes, env), beta), top=40), {}


def with_truth(data, beta):
    data = data.assign_coords(effect=["main", *data.env.values])
    return data.assign(true_beta=(("gene", "effect"), beta))


def polygenic_mice(mice, seed, planted=0):
    """Return every second SNP of the even chromosomes, with a trait that comes from the odd ones.

    It is 40% polygenic and 20% polygenic × sex. Planted effects, alternately main effects and
    interactions, take 3% of the variance each, and the rest shrinks to make room.
    """
    rng, n = np.random.default_rng([seed, planted]), mice.sizes["sample"]
    number = pd.to_numeric(mice.chromosome.values, errors="coerce")
    odd, data = (
        mice.G.values[:, number % 2 == 1],
        mice.isel(gene=np.flatnonzero(number % 2 == 0)[::2]),
    )

    def standard(values):
        return (values - values.mean(axis=0)) / values.std(axis=0)

    z = np.column_stack([np.ones(n), standard(mice.E.values[:, 0])])
    scores = standard(odd @ (rng.normal(size=(odd.shape[1], 2)) / odd.std(axis=0)[:, None]))
    y = (scores * z) @ np.sqrt([0.4, 0.2]) + np.sqrt(0.4) * rng.normal(size=n)
    y *= np.sqrt(1 - 0.03 * planted)
    beta = np.zeros((data.sizes["gene"], 2))
    for i, j in enumerate(rng.choice(len(beta), planted, replace=False)):
        y += np.sqrt(0.03) * standard(data.G.values[:, j].astype(float)) * z[:, i % 2]
        beta[j, i % 2] = 1
    return with_truth(data.assign(y=("sample", y)), beta)
