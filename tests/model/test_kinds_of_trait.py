"""Binary, survival and limited traits, and no E, through the whole workflow."""

import io
import json
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special, stats

import gxe_xr as gx
from gxe_xr.cli import main
from gxe_xr.data.traits.survival import kaplan_meier

from ..cases import PAPER, QUICK, told

N = 400
ONE = QUICK | {"warmup": 400, "draws": 300}
CODES = np.arange(8) % 2


def tiny(y=None, **options):
    return gx.make_data(np.arange(1.0, 9) if y is None else y, np.arange(8.0) ** 2, **options)


@pytest.mark.parametrize(
    ("values", "case", "expected"),
    [
        ((False, True), None, "True"), (("control", "case"), None, "case"),
        (("unaffected", "affected"), None, "affected"), (("No", "Yes"), None, "Yes"),
        (("alive", "dead"), None, "dead"), (("b", "a"), "A", "a"), ((1, 0), 0, "0"), ((1, 2), 2, "2"),
    ],
)  # fmt: skip
def test_the_case_is_named(values, case, expected):
    y = tiny(pd.Series(np.array(values, object)[CODES]), case=case).y
    assert y.values.tolist() == CODES.tolist() and y.case == expected


def test_doubtful_classes():
    for pair in (["diabetic", "nondiabetic"], ["F", "M"]):
        with pytest.raises(ValueError, match="either could be the case.*`case`"):
            tiny(np.array(pair)[CODES])
        assert tiny(np.array(pair)[CODES], case=pair[0]).y.values.tolist() == (1 - CODES).tolist()
    with told() as said:
        data = tiny([1, 2, 0, -9, 2, 1, 1, 2])
    assert data.y.values.tolist() == [0, 1, 1, 0, 0, 1] and "PLINK" in said[0]
    counts = tiny([1, 2, 0, 0, 2, 1, 1, 2])
    assert counts.sizes["sample"] == 8
    with pytest.raises(ValueError, match="two values.*PLINK"):
        gx.sample(counts, likelihood="logistic")
    with pytest.raises(ValueError, match="'ill', which no sample has"):
        tiny(np.array(["a", "b"])[CODES], case="ill")


@pytest.mark.parametrize(
    "values",
    [(0, 1), (False, True), ("LIVING", "DECEASED"), ("0:LIVING", "1:DECEASED"), ("Alive", "Dead"),
     ("0:DiseaseFree", "1:Recurred/Progressed"), ("censored", "event"), ("1:LIVING", "0:DECEASED")],
)  # fmt: skip
def test_event_codes_are_understood(values):
    assert (
        tiny(event=np.array(values, object)[CODES]).event.values.tolist() == (CODES == 1).tolist()
    )


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("status", (1, 2)),
        ("censored", (1, 0)),
        ("x", ("A", "D")),
        ("no_event", (1, 0)),
        ("x", ("1:Well", "0:Lost to disease")),
        ("alive", (True, False)),
    ],
)
def test_other_event_codes_are_never_guessed(name, values):
    event = pd.Series(np.array(values)[CODES], name=name)
    with pytest.raises(ValueError, match=f"holds.*'{values[0]}'.*`event_value`"):
        tiny(event=event)
    assert tiny(event=event, event_value=values[1]).event.values.tolist() == (CODES == 1).tolist()


def test_spellings_marks_and_single_precision():
    with pytest.warns(gx.DataWarning, match="Dropped 2"):
        data = tiny(
            event=["Dead", "DEAD", "ok", "unknown", "-9", "ok", "ok", "ok"], event_value="dead"
        )
    assert data.event.values.tolist() == [True, True, False, False, False, False]
    assert tiny(event=CODES == 1, event_value=0).event.values.tolist() == (CODES == 0).tolist()
    with pytest.warns(gx.DataWarning):
        assert tiny([0, 1, -9, 1, 0, 0, 1, 1]).y.values.tolist() == [0, 1, 1, 0, 0, 1, 1]
    assert tiny(np.float32([0.1, 0.2] * 4), detection_limits=(0.1, None)).censored.sum() == -4


def test_an_outcome_keeps_its_meaning_in_new_data():
    for data in (tiny(CODES, case=0), tiny(event=CODES), tiny(detection_limits=(2, None))):
        xr.testing.assert_equal(again := gx.make_data(data.y, data.G).y, data.y)
        assert again.attrs == data.y.attrs
    predicted = xr.DataArray(
        1.0 - CODES, dims="sample", attrs={"trait": "binary", "case": "0", "control": "1"}
    )
    assert gx.auc(CODES, predicted) == gx.auc(tiny(CODES, case=0).y, predicted) == 1


def test_times_and_limits():
    with told() as said:
        data = tiny([0, -1, 4, 2, 5, 6, 7, 8], event=CODES)
    assert data.y.values[:3].tolist() == [1, 4, 2] and "half the shortest" in said[0]
    data = tiny(detection_limits=(2, 7))
    assert data.y.values.tolist() == [2, 2, 3, 4, 5, 6, 7, 7]
    assert data.censored.values.tolist() == [-1, -1, 0, 0, 0, 0, 1, 1]
    for bad in [(3, 2), 2, ("a", None)]:
        with pytest.raises(ValueError, match="`detection_limits` must be"):
            tiny(detection_limits=bad)
    with pytest.raises(ValueError, match="never seen"):
        gx.sample(tiny(event=np.zeros(8)))


@pytest.fixture(scope="module")
def cohort():
    rng = np.random.default_rng(0)
    genes = pd.DataFrame(rng.binomial(2, 0.4, (N, 8)), [f"s{i}" for i in range(N)]).add_prefix("g")
    table = pd.DataFrame({"sex": rng.choice(["F", "M"], N), "age": rng.normal(size=N)}, genes.index)
    linear = 1.5 * (genes.g0 - 0.8) + 1.5 * (genes.g1 - 0.8) * table.age
    time, end = np.exp(linear + rng.normal(size=N)), np.exp(rng.normal(0, 2, N))
    table["status"] = np.where(linear + rng.logistic(size=N) > 0.5, "ill", "healthy")
    table["time"], table["vital"] = (
        np.minimum(time, end),
        np.where(time <= end, "1:DECEASED", "0:LIVING"),
    )
    return genes, table.assign(level=np.maximum(np.log(time), -0.5))


@pytest.fixture(scope="module")
def fits(cohort):
    genes, table = cohort
    options = {
        "status": {},
        "time": {"event": table.vital},
        "level": {"detection_limits": (-0.5, None)},
    }
    every = {
        y: gx.make_data(table[y], genes, table[["sex", "age"]], **more)
        for y, more in options.items()
    }
    return {y: (data, gx.sample(data, adjust="auto", **ONE)) for y, data in every.items()}


@pytest.mark.parametrize("name", ["status", "time", "level"])
@pytest.mark.slow
def test_workflow(fits, name, tmp_path):
    data, post = fits[name]
    table = gx.summary(post).set_index(["gene", "effect"])
    for cell in [("g0", "main"), ("g1", "age")]:
        assert abs(table["mean"][cell] - 1.5) < 4 * table.sd[cell] < 1.5
    assert set(gx.screen(data, 1e-5).gene.values) == {"g0", "g1"}
    assert gx.check_model(post, data).flagged.sum() <= 1
    gx.save({"post": post, "data": data}, tmp_path / "run.nc")
    longer = gx.extend(**gx.load(tmp_path / "run.nc"), draws=10, progress=False)
    xr.testing.assert_identical(longer, gx.sample(data, adjust="auto", **ONE | {"draws": 310}))
    refitted = gx.refit(data, gx.select(post), adjust="auto", **ONE)
    assert json.loads(refitted.settings)["trait"] == json.loads(post.settings)["trait"]
    gx.report(post, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert ("odds_ratio" in page, "time_ratio" in page) == (name == "status", name == "time")
    assert ("as observed, by g1 and E" in page) == (name != "level")


def last_fit(post, data):
    last = post.isel(chain=[0], draw=[-1])
    return last, gx.predict(last, data).values, gx.log_likelihood(last, data).values.ravel()


def test_binary_predictions(fits):
    data, post = fits["status"]
    assert (post.case, post.control) == ("ill", "healthy") and "The case is 'ill'" in post.choice
    _, p, density = last_fit(post, data)
    np.testing.assert_allclose(density, stats.bernoulli.logpmf(data.y, p))
    predicted = gx.predict(post, data, prob=0.9)
    assert (
        (predicted.lower > 0) & (predicted.lower < predicted.upper) & (predicted.upper < 1)
    ).all()
    assert gx.log_loss(data.y, predicted) == pytest.approx(
        -stats.bernoulli.logpmf(data.y, predicted).mean()
    )
    cases, controls = (predicted.values[data.y == value] for value in (1, 0))
    assert gx.auc(data.y, predicted) == pytest.approx((cases[:, None] > controls).mean())
    turned = data.assign(y=(1 - data.y).assign_attrs(case="healthy", control="ill"))
    assert gx.auc(turned.y, predicted) == gx.auc(data.y, predicted)
    assert gx.log_likelihood(post, turned).equals(gx.log_likelihood(post, data))
    table = gx.summary(post)
    np.testing.assert_allclose(table.odds_ratio_upper, np.exp(table.upper))


def test_survival_predictions(fits):
    data, post = fits["time"]
    post = gx.sample(data, "BSG-SS", adjust=None, **ONE)
    last, median, density = last_fit(post, data)
    law = stats.lognorm(np.sqrt(last.sigma2.item()), scale=median)
    np.testing.assert_allclose(density, np.where(data.event, law.logpdf(data.y), law.logsf(data.y)))
    curves = gx.predict(last, data, times=[0, 0.5, 3])
    np.testing.assert_allclose(curves.T, law.sf([[0], [0.5], [3]]))
    band = gx.predict(post, data, times=[1], prob=0.99)
    assert ((band.lower <= band) & (band <= band.upper)).mean() > 0.95
    y, seen = data.y.values, data.event.values
    pairs = [median[i] < median[j] for i in range(N) for j in range(N) if seen[i] and y[i] < y[j]]
    assert gx.concordance(data.y, gx.predict(last, data)) == pytest.approx(np.mean(pairs))
    curve = stats.ecdf(stats.CensoredData.right_censored(y, ~seen)).sf
    times, shares = np.transpose(kaplan_meier(y, seen))
    np.testing.assert_allclose(shares, curve.evaluate(times * (1 + 1e-6)), atol=1e-6)


def test_limited_predictions(fits):
    data = fits["level"][0]
    last, mean, density = last_fit(gx.sample(data, "BSG-SS", adjust=None, **ONE), data)
    law = stats.norm(mean, np.sqrt(last.sigma2.item()))
    np.testing.assert_allclose(
        density, np.where(data.censored, law.logcdf(data.y), law.logpdf(data.y))
    )
    assert gx.pmad(data.y, mean) == pytest.approx(
        np.abs(data.y - np.where(data.censored, np.maximum(mean, -0.5), mean)).mean()
    )


def test_unsuited_metrics_are_refused(fits, post, data):
    (binary, logistic), (timed, aft) = fits["status"], fits["time"]
    for call, message in [
        (lambda: gx.pmad(binary.y, gx.predict(logistic, binary)), "log_loss or auc"),
        (lambda: gx.pmse(timed.y, np.ones(N)), "Use concordance"),
        (lambda: gx.auc(timed.y, gx.predict(aft, timed)), "does not suit a survival"),
        (lambda: gx.log_loss(data.y, gx.predict(post, data)), "for a binary trait"),
        (lambda: gx.concordance(data.y, gx.predict(post, data)), "needs its `event`"),
        (lambda: gx.predict(post, data, times=[1]), "for a survival trait"),
        (lambda: gx.sample(binary, likelihood="logistic", adjust="noise"), "cannot hold 'noise'"),
        (lambda: gx.sample(timed, likelihood="logistic"), "uncensored outcome with two values"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize(
    ("name", "score"), [("status", "auc"), ("time", "concordance"), ("level", "pmad")]
)
def test_cross_validation(fits, name, score):
    data = fits[name][0]
    found = gx.cross_validate(data, "RBSG-SS", folds=3, adjust="auto", **QUICK)
    own, baseline = found[score].mean("fold").values
    assert own < baseline - 0.1 if name == "level" else own > baseline + 0.15
    assert ("pmad" in found) == (name == "level")
    if name != "level":
        marked = data.event if name == "time" else data.y
        assert np.ptp(np.bincount(found.sample_fold, marked)) <= 1


def test_an_unsuited_fit_names_the_cure(fits):
    with pytest.warns(gx.DataWarning, match='only two values.*likelihood="logistic"'):
        gx.sample(fits["status"][0], **PAPER)
    with pytest.warns(gx.DataWarning, match="only two values"):
        gx.cross_validate(fits["status"][0], "BL", folds=2, **PAPER)
    floored = fits["level"][0].drop_vars("censored")
    with pytest.warns(gx.ModelWarning, match=r"floor at -0.5.*detection_limits=\(-0.5, None\)"):
        gx.sample(floored, **PAPER)
    post = gx.sample(floored, adjust="auto", **ONE)
    assert "censored there" in post.choice and post.beta.variable.equals(
        fits["level"][1].beta.variable
    )


def test_a_fit_that_separates_the_classes_warns(cohort):
    genes, table = cohort
    with pytest.warns(gx.ModelWarning, match="separates cases from controls"):
        gx.sample(gx.make_data(genes.g0 > 0, genes, table.age), likelihood="logistic", **QUICK)


def test_more_effects_than_samples_get_a_sparser_prior():
    data = gx.simulate(seed=1, trait="binary")
    post = gx.sample(data, likelihood="logistic", **PAPER | {"chains": 1, "warmup": 1500})
    assert json.loads(post.priors)["gene_inclusion"] == [1, 100] and "expects few" in post.choice
    assert gx.selection_accuracy(gx.select(post), data).fp < 15
    assert gx.extend(post, data, draws=2, progress=False).priors == post.priors


def test_binary_screening_is_the_score_test():
    rng = np.random.default_rng(0)
    g, w = rng.normal(size=(2, 3000))
    y = rng.random(3000) < special.expit(2 * w - 2 + 0.15 * g)
    x, b = np.column_stack([np.ones(3000), w]), np.zeros(2)
    for _ in range(20):
        p = special.expit(x @ b)
        b += np.linalg.solve((x.T * p * (1 - p)) @ x, x.T @ (y - p))
    full = np.column_stack([x, g])
    z = g @ (y - p) * np.sqrt(np.linalg.inv((full.T * p * (1 - p)) @ full)[2, 2])
    found = gx.marginal_p_values(gx.make_data(y, g, None, w)).item()
    assert stats.norm.isf(found / 2) == pytest.approx(
        abs(z), rel=0.1
    )  # the dispersion is estimated


@pytest.mark.parametrize("method", gx.METHODS[:3] + gx.METHODS[6:9])
def test_separation_and_rare_outcomes_stay_finite(cohort, method):
    genes, table = cohort
    for y in (genes.g0 > 0, table.sex == "M", pd.Series(np.arange(N) < 2, genes.index)):
        data = gx.make_data(y, genes, table[["sex", "age"]])
        with warnings.catch_warnings(action="ignore", category=gx.InterpretationWarning):
            post = gx.sample(data, method, likelihood="logistic", **QUICK)
        assert all(np.isfinite(values).all() for values in post.values())
        assert gx.log_loss(data.y, gx.predict(post, data)) < 0.2


@pytest.mark.parametrize("method", gx.METHODS)
@pytest.mark.slow
def test_no_env(cohort, method, tmp_path):
    genes, table = cohort
    data = gx.make_data(np.log(table.time), genes)
    post = gx.sample(data, method, adjust="auto", **QUICK)
    assert (
        set(post.effect.values) - {"dominance[main]"} == {"main"}
        and gx.summary(post).gene[0] == "g0"
    )
    gx.save(post, tmp_path / "run.nc")
    assert gx.predict(gx.load(tmp_path / "run.nc"), data, prob=0.9).identical(
        gx.predict(post, data, prob=0.9)
    )


@pytest.mark.parametrize("trait", ["binary", "survival", "limited"])
def test_simulation(trait):
    data = gx.simulate(n=1000, seed=1, trait=trait, censoring=0.3)
    hidden = {
        "binary": lambda: data.y.mean() - 0.2,
        "survival": lambda: 1 - data.event.mean(),
        "limited": lambda: -data.censored.mean(),
    }
    assert float(hidden[trait]()) == pytest.approx(0.3, abs=0.06)
    assert data.true_beta.equals(gx.simulate(n=1000, seed=1).true_beta)


def test_the_command_line(cohort, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    genes, table = cohort
    genes.to_csv("g.csv", index_label="id")
    table.to_csv("p.csv", index_label="id")
    coded = (
        table.status.map({"ill": 2, "healthy": 1})
        .mask(np.arange(N) < 5, 0)
        .mask(np.arange(N) < 2, -9)
    )
    pd.DataFrame({"FID": genes.index, "IID": genes.index, "cc": coded}).to_csv(
        "p.txt", sep=" ", index=False
    )

    def fit(words):
        assert (
            main(f"fit g.csv {words} --warmup 100 --draws 100 --overwrite -o run.nc".split()) == 0
        )
        return gx.load("run.nc")

    post = fit("p.txt --outcome cc --likelihood logistic")
    assert (post.samples, post.case) == (
        N - 5,
        "2",
    ) and "The case is '2'" in capsys.readouterr().err
    assert (
        fit("p.csv --outcome status --case healthy --adjust auto").beta.sel(gene="g0").mean() < -0.5
    )
    assert main(["summary", "run.nc"]) == 0 and "odds_ratio" in capsys.readouterr().out
    assert "limited" in fit("p.csv --outcome level --detection-limits -0.5 none").settings
    fit("p.csv --outcome time --event vital")
    assert main(["predict", "run.nc", "g.csv", "p.csv", "--times", "1", "2"]) == 0
    assert pd.read_csv(io.StringIO(capsys.readouterr().out)).survival.between(0, 1).sum() == 2 * N
    assert main(["report", "run.nc", "-o", "run.html"]) == 0
