"""Rewrite the stored answers for the stored problem: python -m tests.kernels.known_answers

They come from importance sampling of the prior, with no Gibbs step and no code of the library.
It takes about a quarter of an hour.
"""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from .oracle import draw_beta, draw_fixed

PATH = Path(__file__).parents[1] / "fixtures" / "known_answers.json"
SIZE, EFFECTIVE_DRAWS = 100_000, 150_000


def one_batch(rng, known, method, tau):
    """Return weights, beta, and ν or σ²."""
    priors, y = SimpleNamespace(**known["priors"]), np.array(known["y"])
    g, e = (np.array(known[name]) - np.mean(known[name], axis=0) for name in ("genes", "env"))
    z, robust = np.column_stack([np.ones(len(y)), e]), method.startswith("R")
    precision = rng.gamma(priors.noise[0], 1 / priors.noise[1], SIZE)
    v, sparse_group = 1 if robust else 1 / precision[:, None, None], method.endswith("SG")
    beta = draw_beta(rng, "BL" if sparse_group else method, priors, SIZE, len(g.T), len(z.T), v)
    r = y - np.einsum("sge,ig,ie->si", beta, g, z, optimize=True)
    fixed, log_weight = draw_fixed(rng, z, r, priors.fixed_variance, 0.3 if robust else 0.7)
    r -= fixed @ z.T
    loss = (r * (tau - (r < 0)) if robust else r**2 / 2).sum(axis=1)
    log_weight += len(y) / (1 if robust else 2) * np.log(precision) - precision * loss
    if sparse_group:  # the lasso, times exp(-√(η1/v) Σ‖β_j‖)
        eta = rng.gamma(priors.shrinkage[0], 1 / priors.shrinkage[1], SIZE)
        log_weight -= np.sqrt(eta) * np.linalg.norm(beta / np.sqrt(v), axis=2).sum(axis=1)
    return np.exp(log_weight), beta, precision if robust else 1 / precision


def answer(known, method, tau):
    rng, sums = np.random.default_rng(0), [0.0] * 6
    while sums[0] ** 2 <= EFFECTIVE_DRAWS * sums[1]:
        weight, beta, noise = one_batch(rng, known, method, tau)
        values = (np.ones(SIZE), weight, beta != 0, beta, beta**2, noise)
        sums = [old + np.tensordot(weight, new, 1) for old, new in zip(sums, values, strict=True)]
    total, squares, *rest = sums
    inclusion, mean, second, noise = (each / total for each in rest)
    found = {"inclusion": inclusion, "mean": mean, "sd": np.sqrt(second - mean**2)}
    found["nu_mean" if method.startswith("R") else "sigma2_mean"] = noise
    head = {"method": method, "quantile": tau, "effective_draws": int(total**2 / squares)}
    return head | {name: np.round(value, 4).tolist() for name, value in found.items()}


if __name__ == "__main__":
    known = json.loads(PATH.read_text())
    cases = [(each["method"], each["quantile"]) for each in known.pop("answers")]
    answers = ",\n".join(f"  {json.dumps(answer(known, *case))}" for case in cases)
    problem = "".join(f' "{name}": {json.dumps(value)},\n' for name, value in known.items())
    PATH.write_text(f'{{\n{problem} "answers": [\n{answers}\n ]\n}}\n')
