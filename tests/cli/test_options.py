"""The commands' options, help and messages follow from the library's functions."""

import inspect
import re
import shlex
from collections.abc import Sequence
from typing import Literal

import pytest

import gxe_xr as gx
from gxe_xr.cli.arguments import parse
from gxe_xr.cli.options import taken_by
from gxe_xr.data.missing import option_for

FIT = "fit g.csv p.csv --outcome y -o run.nc"
TRAIT = {"outcome", "case", "event", "event_value", "detection_limits"}
ROLES = TRAIT | {"traits", "env", "covariates", "categorical", "reference"}
ONE_RUN = {"checkpoint", "max_draws"}
# A command line, a function, and those of its keywords that are absent or have another default.
USES = [
    (FIT, gx.read_data, {"outcome", "traits"}),
    (FIT, gx.screen, {"p_value"}),
    (FIT, gx.sample, set()),
    ("check g.csv p.csv --outcome y", gx.read_data, {"outcome", "traits"}),
    ("check g.csv p.csv --outcome y", gx.sample, set()),
    ("cross-validate g.csv p.csv --outcome y", gx.cross_validate, {"methods"}),
    ("cross-validate g.csv p.csv --outcome y", gx.sample, ONE_RUN | {"chains"}),
    ("fit-traits g.csv p.csv --traits Y -o runs", gx.read_data, TRAIT | {"traits"}),
    ("fit-traits g.csv p.csv --traits Y -o runs", gx.sample_traits, set()),
    ("fit-traits g.csv p.csv --traits Y -o runs", gx.sample, ONE_RUN | {"draws", "warmup", "thin"}),
    ("predict run.nc g.csv", gx.read_data, ROLES),
    ("predict run.nc g.csv", gx.predict, {"prob"}),
    ("summary run.nc", gx.summary, set()),
    ("hotspots runs", gx.hotspots, set()),
]


def help_of(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        parse([command, "--help"])
    return " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize(("line", "function", "others"), USES)
def test_options_have_the_librarys_names_and_defaults(line, function, others, capsys):
    options, text = parse(line.split()), help_of(line.split()[0], capsys)
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.default is parameter.empty or name in others | {"phenotypes", "progress"}:
            continue
        assert getattr(options, name) == ([] if parameter.default == () else parameter.default)
        assert f"--{name.replace('_', '-')}" in re.findall(r"--[\w-]+", text)


def test_a_new_keyword_becomes_an_option(monkeypatch, capsys):
    def sample(
        data,
        *,
        step_size: float = 0.5,
        tries: int | None = None,
        centre: bool = True,
        start: Literal["zero", "prior"] = "zero",
        knots: Sequence[float] = (),
    ):
        """Sample.

        Parameters
        ----------
        step_size
            Of 10% of the `tries`, unless ``start="prior"``.
        centre
            ``False`` leaves the data alone.
        """

    monkeypatch.setattr(gx, "sample", sample)
    options = parse(f"{FIT} --step-size 2 --tries 3 --no-centre --knots 1 2.5".split())
    expected = {"step_size": 2.0, "tries": 3, "centre": False, "start": "zero", "knots": [1, 2.5]}
    assert taken_by(sample, options) == expected
    text = help_of("fit", capsys)
    assert "Of 10% of the --tries, unless --start prior. (default: 0.5)" in text
    assert "--no-centre leaves the data alone." in text and "--start {zero,prior}" in text


@pytest.mark.parametrize("command", ["report", *sorted({line.split()[0] for line, *_ in USES})])
def test_help_does_not_speak_python(command, capsys):
    python = (
        r"`|Client|DataFrame|\bfunction\b|\bmapping\b|\bNone\b|\bFalse\b|\w=\"|\[\"|As in (?!fit)"
    )
    assert not re.findall(python, help_of(command, capsys))


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("--screen", {"p_value": 0.001}),
        ("--screen 0.1 --no-robust-screen", {"p_value": 0.1, "robust": False}),
        ("--prior paper -q --no-packed", {"priors": "paper", "quiet": True, "packed": False}),
        ("--env a --env b c --adjust none", {"env": ["a", "b", "c"], "adjust": ["none"]}),
        (r"--delimiter '\t' --event-value 1 2", {"delimiter": "\t", "event_value": ["1", "2"]}),
    ],
)
def test_spellings(words, expected):
    assert vars(parse(shlex.split(f"{FIT} {words}"))).items() >= expected.items()


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("`max_draws` or `genes`", "--max-draws or `genes`"),
        (
            'adjust="auto", or adjust=["noise", "groups"].',
            "--adjust auto, or --adjust noise groups.",
        ),
        ("With adjust=None, go on", "With --adjust none, go on"),
        ("detection_limits=(0.5, None)", "--detection-limits 0.5 none"),
        ("repeated_ids=True, standardize=False", "--repeated-ids, --no-standardize"),
        ("missing='drop'", "--missing drop"),
        (option_for("a [1]", r"\N"), r"--missing-values 'a [1]=\N'"),
        (option_for("genes", ["5", "9"]), "--missing-values genes=5 genes=9"),
        ("join='inner', and the column seed=(a b)", "join='inner', and the column seed=(a b)"),
    ],
)
def test_messages_name_options(message, expected):
    assert parse(FIT.split()).terms(message) == expected
