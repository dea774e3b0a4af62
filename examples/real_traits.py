"""Binary and survival traits on real data, and estimates beside R's.

    python examples/real_traits.py DIR

DIR holds the folders listeria, nf1 and ovarian. The comparisons need R with survival and glmnet.
"""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from scipy import stats
from scipy.special import expit, log_expit, softmax

import gxe_xr as gx

OPTIONS = {"seed": 1, "progress": False}
FLAT = gx.Priors(fixed_variance=1e6, noise=(1e-6, 1e-6), shrinkage=(1, 1e6))
R_FITS = {
    "binary": "glm(y ~ ., binomial, x)",
    "survival": "survreg(Surv(y, seen) ~ ., x, dist = 'lognormal')",
    "limited": "survreg(Surv(y, seen, type = 'left') ~ ., x, dist = 'gaussian')",
    "student": "survreg(Surv(log(y), seen) ~ ., x, dist = 't', parms = {df})",
}
R_LASSO = """
x <- as.matrix(d[-(1:3)]); risk <- numeric(nrow(d)); set.seed(1)
for (f in unique(d$fold)) {
  train <- d$fold != f
  fit <- cv.glmnet(x[train, ], Surv(d$y, d$seen)[train], family = "cox", nfolds = 5,
                   penalty.factor = as.numeric(!startsWith(colnames(x), "fixed")))
  risk[!train] <- predict(fit, x[!train, ], s = "lambda.min")
}
cat(risk)
"""


def in_r(table, code):
    """Run R code on the data frame d, and return the numbers that it prints."""
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(Path(folder, "d.csv"), index=False)
        start = "suppressMessages({library(survival); library(glmnet)}); d <- read.csv('d.csv')\n"
        Path(folder, "run.R").write_text(start + code)
        return np.array(subprocess.check_output(["Rscript", "run.R"], cwd=folder).split(), float)


def exact_logistic_means(x, y, draws=20_000):
    """Return flat-prior posterior means by importance sampling. Skew sets them off from glm's mode."""
    mode = np.zeros(x.shape[1])
    for _ in range(20):
        p = expit(x @ mode)
        covariance = np.linalg.inv((x.T * p * (1 - p)) @ x)
        mode += covariance @ (x.T @ (y - p))
    proposal = stats.multivariate_t(mode, covariance, df=50, seed=1)
    b = proposal.rvs(draws)
    fits = [log_expit((2 * y - 1) * (part @ x.T)).sum(axis=1) for part in np.array_split(b, 100)]
    return softmax(np.concatenate(fits) - proposal.logpdf(b)) @ b


def against_r(name, n=6000):
    """Fit every effect of two genes under flat priors, as R does by maximum likelihood."""
    heavy = name == "student"
    data = gx.simulate(1, 4 if heavy else 1, n=n, p=2, seed=1, trait="survival" if heavy else name)
    likelihood = {"binary": "logistic", "student": "student"}.get(name, "gaussian")
    post = gx.sample(
        data,
        "BL",
        adjust=None,
        likelihood=likelihood,
        priors=FLAT,
        chains=2,
        warmup=500,
        thin=2,
        **OPTIONS,
    )
    g, e = (v - v.mean(axis=0) for v in (data.G.values, data.E.values))
    products = (g[:, :, None] * np.column_stack([np.ones(n), e])[:, None]).reshape(n, -1)
    seen = data.event if "event" in data else data.get("censored", 0 * data.y) == 0
    table = pd.DataFrame(np.hstack([products, e, data.W])).assign(y=data.y, seen=seen.astype(int))
    model = R_FITS[name].format(df=float(post.df.median()) if heavy else 0)
    code = (
        f"y <- d$y; seen <- d$seen; x <- d[1:20]; f <- {model}\ncat(coef(f)[2:13], "
        "sqrt(diag(vcov(f)))[2:13])"
    )
    estimate, error = in_r(table, code).reshape(2, -1)
    draws = np.moveaxis(post.beta.values.reshape(*post.beta.shape[:2], -1), -1, 0)
    apart, ratio = (
        np.abs(draws.mean(axis=(1, 2)) - estimate) / error,
        draws.std(axis=(1, 2)) / error,
    )
    monte_carlo = 1 / np.sqrt(array_stats.ess(draws, method="mean"))
    print(
        f"{name}: means at most {apart.max():.2f} standard errors from R's, or "
        f"{(apart / monte_carlo).max():.1f} Monte Carlo errors; sd ratios {ratio.min():.2f} "
        f"to {ratio.max():.2f}"
    )
    if name == "binary":
        exact = exact_logistic_means(
            np.hstack([products, e, data.W, np.ones((n, 1))]), data.y.values
        )
        apart = np.abs(draws.mean(axis=(1, 2)) - exact[:12]) / error
        print(
            f"  and at most {(apart / monte_carlo).max():.1f} Monte Carlo errors from the exact means"
        )


def by_chromosome(folder, **columns):
    data = gx.read_data(folder / "genotypes.tsv", folder / "phenotypes.tsv", **columns)
    post = gx.sample(data, **OPTIONS)
    chromosome = pd.read_csv(folder / "map.tsv", sep="\t", index_col=0).chr[post.gene.values]
    held = (
        (post.beta != 0)
        .any("effect")
        .assign_coords(chromosome=("gene", chromosome.astype(str).to_list()))
    )
    shares = held.groupby("chromosome").any().mean(["chain", "draw"]).to_series()
    print(f"\n{folder.name}: {post.choice} {gx.diagnose(post).verdict.item()}")
    print(f"Probability of any effect, by chromosome: {shares.nlargest(5).round(2).to_dict()}")
    print(gx.summary(post, top=4).iloc[:, [0, 1, 2, -4]].round(2).to_string())


def ovarian(folder):
    data = gx.read_data(
        folder / "expression.tsv.gz", folder / "phenotypes.tsv",
        outcome="days", event="event", env="debulk", covariates="study",
    )  # fmt: skip
    options = {"warmup": 1000, "draws": 1000, "thin": 2}
    scores = gx.cross_validate(data, ["RBSG-SS", "RBL"], **options, **OPTIONS)
    fold = scores.sample_fold.values
    table = pd.DataFrame({"y": data.y, "seen": data.event.astype(int), "fold": fold})
    fixed = pd.DataFrame(np.hstack([data.E, data.W])).add_prefix("fixed")
    risk = in_r(pd.concat([table, fixed, pd.DataFrame(data.G.values)], axis=1), R_LASSO)
    found = scores.concordance.to_pandas()
    found.loc["lasso Cox"] = [gx.concordance(data.y[fold == f], -risk[fold == f]) for f in found]
    print(f"\novarian, concordance by fold\n{found.assign(mean=found.mean(axis=1)).round(3)}")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", UserWarning)
    for name in R_FITS:
        against_r(name)
    root = Path(sys.argv[1])
    by_chromosome(root / "listeria", outcome="hours", event="died")
    by_chromosome(root / "nf1", outcome="affected", env="from_mom")
    ovarian(root / "ovarian")
