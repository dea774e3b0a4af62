"""A posterior's answer in plain words and small tables, for the report and the command line."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..checks.convergence import LEAST_INCLUSION, MAX_RHAT, MAX_SPREAD, MIN_ESS, rhat_and_ess
from ..data.places import with_named_places
from ..errors import listed
from ..findings.effect_sizes import effects_by_level, genotype_steps, locus_effect, pattern
from ..findings.loci import Map, find_loci, is_read_by_locus, notes_on_calls
from ..findings.locus_draws import effect_columns, has_every_effect, summed
from ..model import Model
from ..posterior.checking import terms_of
from ..posterior.draws import BetaDraws
from ..posterior.records import findings
from ..posterior.slices import cut_dims

LIKELY, SURE = 0.5, 0.9
MOST_LOCI, MOST_TOLD, MOST_DRAWN = 100, 4, 12
COPIES = {1: "one copy", 2: "two copies"}


def _chains_agree(post: xr.Dataset, draws: BetaDraws, loci: pd.DataFrame) -> list[bool]:
    """Judge each locus as `diagnose` does a gene. Chains can agree on it, and differ over its SNPs."""
    kinds, agree = terms_of(post).columns, []
    for each in summed(post, draws, list(loci.places)):
        beta = each.toarray().reshape(*draws.shape[:2], -1).transpose(2, 0, 1)
        held = np.array([(beta[effects] != 0).any(axis=0) for effects in kinds.values()], float)
        doubtful = held[np.abs(held.mean(axis=(1, 2)) - 0.5) < 0.49]
        series = np.concatenate([doubtful, beta[(beta != 0).mean(axis=(1, 2)) >= LEAST_INCLUSION]])
        rhat, ess = rhat_and_ess(series, doubtful_only=True)
        is_alike = np.ptp(held.mean(axis=2), axis=1).max() <= MAX_SPREAD / 2
        agree.append(bool(is_alike and not ((rhat > MAX_RHAT) | (ess < MIN_ESS)).any()))
    return agree


def _with_dominance(post: xr.Dataset, loci: pd.DataFrame) -> pd.DataFrame:
    """Return the loci of which one slope does not tell the three genotypes."""
    is_called = (
        "dominance" in loci and has_every_effect(post) and genotype_steps(post, 0) is not None
    )
    return loci[loci.dominance >= LIKELY] if is_called else loci[:0]


def _count(number: int, one: str, several: str) -> str:
    return f"{number or 'No'} {one if number < 2 else several}"


@dataclass(frozen=True)
class Answer:
    """The likely loci of a spike-and-slab posterior, and their effects."""

    post: xr.Dataset
    # Rows of `find_loci`, with `effect`, `sign_change`, `note` and whether the chains `agree`.
    loci: pd.DataFrame
    levels: pd.DataFrame  # their `effects_by_level`
    genotypes: dict[str, pd.DataFrame]  # the same for each genotype, of the loci with dominance
    likely: int  # the number of such loci, of which the tables may have only the first

    @classmethod
    def of(cls, post: xr.Dataset, top: int | None = None) -> "Answer":
        """Take the likely loci of a checked posterior, or so many of the first."""
        draws = BetaDraws.of(post := with_named_places(post))
        every = find_loci(post, draws)
        likely = int((every.probability >= LIKELY).sum())
        chance = every.filter(regex=r"^interaction\[").max(axis=1).fillna(0)
        # Among hundreds of main effects, the loci that interact must not be crowded out.
        first = (
            chance[:likely].ge(LIKELY).sort_values(ascending=False, kind="stable").index[:MOST_LOCI]
        )
        loci = every[:top] if top else every.loc[first.sort_values()]
        sizes = effect_columns(post, draws, list(loci.places))
        loci = loci.assign(**{k: sizes[k] for k in ("effect", "sign_change") if k in sizes})
        loci = loci.assign(agree=_chains_agree(post, draws, loci), interacts=chance[loci.index])
        loci = loci.assign(note=notes_on_calls(post, list(loci.places)))
        dominant = _with_dominance(post, loci)
        copies = {} if dominant.empty else COPIES
        genotypes = {name: effects_by_level(post, draws, dominant, k) for k, name in copies.items()}
        return cls(post, loci, effects_by_level(post, draws, loci), genotypes, likely)

    @property
    def unit(self) -> str:
        """What an effect is."""
        step = "one unit of the lead gene"
        if "counted_allele" in self.loci:
            step = "each copy of the lead SNP's counted allele"
        elif (ends := findings(self.post, "ranges")[-1:]) in ([["", -1, 1]], [["", 0, 2]]):
            step = f"one step of the lead SNP's coding from {ends[0][1]:g} to {ends[0][2]:g}"
            step += ", which without dominance is half the difference between its two homozygotes"
        ratio, outcome = (
            Model.of(self.post).trait.ratio,
            self.post.attrs.get("outcome", "the trait"),
        )
        return f"the {ratio} for {step}" if ratio else f"the change in {outcome} for {step}"

    def size(self, value: float) -> str:
        """Write an effect, as a ratio if it is a logarithm."""
        if Model.of(self.post).trait.ratio:
            return f"{np.exp(min(value, 700)):.3g}"
        return f"{value:+,.0f}" if abs(value) >= 10 else f"{value:+.2g}" if value else "0"

    def place(self, locus: int) -> str:
        """Name a locus by its lead, and by where it is."""
        row = self.loci.loc[locus]
        if "chromosome" not in row or np.isnan(row.get("start", np.nan)):
            return str(row.lead)
        scale, unit = (1e6, " Mb") if Map.of(self.post).is_physical else (1, "")
        span = "–".join(dict.fromkeys(f"{end / scale:.1f}" for end in (row.start, row.end)))
        return f"{row.lead} (chromosome {row.chromosome}, {span}{unit})"

    def interacting(self, factor: str) -> pd.DataFrame:
        """Return the rows of `levels` for the loci that are likely to interact with a factor."""
        chance = self.loci[f"interaction[{factor}]"]
        return self.levels[
            (self.levels.factor == factor) & self.levels.locus.isin(chance.index[chance >= LIKELY])
        ]

    def _rows_of(self, locus: int, factor: str) -> dict[str, pd.DataFrame]:
        """Return a locus's effects by level: those of each genotype if it has dominance, or its slopes."""
        every = {k: v for k, v in self.genotypes.items() if (v.locus == locus).any()}
        return {
            name: rows[(rows.locus == locus) & (rows.factor == factor)]
            for name, rows in (every or {"": self.levels}).items()
        }

    def _interval(self, row: Any, between: str) -> str:
        return f"{self.size(row.median)}{between}({self.size(row.lower)} to {self.size(row.upper)})"

    def by_level(self, factor: str, between: str = " ") -> pd.DataFrame:
        """Return those as text, with a row for each locus or genotype, and a column for each level."""
        return pd.DataFrame(
            {"locus": locus, "lead": f"{self.loci.lead[locus]}, {name}".removesuffix(", ")}
            | {"pattern": pattern(own)}
            | {row.level: self._interval(row, between) for row in own.itertuples()}
            for locus in self.interacting(factor).locus.unique()
            for name, own in self._rows_of(locus, factor).items()
        )

    def by_genotype(self, between: str = " ") -> pd.DataFrame:
        """Return, as text, each genotype against the first at the average E, where there is dominance."""
        rows = []
        for locus, lead in _with_dominance(self.post, self.loci).lead[:MOST_DRAWN].items():
            effects = locus_effect(self.post, int(locus), by="genotype")[
                ["median", "lower", "upper"]
            ]
            cells = (self._interval(row, between) for row in effects.to_pandas()[1:].itertuples())
            rows.append(
                {"locus": locus, "lead": lead} | dict(zip(COPIES.values(), cells, strict=True))
            )
        return pd.DataFrame(rows)

    def curves(self) -> list[tuple[int, str]]:
        """List the first few (locus, factor) whose interaction is likely to be curved."""
        chances = self.loci.filter(regex=r"^curved\[").stack()
        likely = chances.index[chances >= LIKELY] if has_every_effect(self.post) else []
        return [(locus, column[len("curved[") : -1]) for locus, column in likely][:MOST_DRAWN]

    @property
    def factors(self) -> list[str]:
        """The factors with which some locus is likely to interact."""
        return [each for each in dict.fromkeys(self.levels.factor) if len(self.interacting(each))]

    def _of_locus(self, locus: int) -> str:
        factor = max(self.factors, key=lambda each: self.loci.loc[locus, f"interaction[{each}]"])
        said = []
        for name, own in self._rows_of(locus, factor).items():
            low, high = (own.loc[end] for end in (own["median"].idxmin(), own["median"].idxmax()))
            how = pattern(own)
            said.append(
                f"the effect {f'of {name} against none ' * bool(name)}goes from {self.size(low['median'])} "
                f"at {factor} {low.level} to {self.size(high['median'])} at {high.level}. "
                f"It {'is ' * ('clear' in how)}{how}."
            )
        said += ["it follows a curve, and not a straight line."] * (
            (locus, factor) in self.curves()
        )
        said += [f"unlike the other SNPs, {note}." for note in [self.loci.note[locus]] if note]
        return " ".join(
            [f"{self.place(locus)}:", said[0], *(s[0].upper() + s[1:] for s in said[1:])]
        )

    def sentences(self) -> list[str]:
        """Say how many loci there are, and what the first few that interact do."""
        one, several = ("locus", "loci") if is_read_by_locus(self.post) else ("gene", "genes")
        sure = self.loci[self.loci.interacts >= SURE]
        text = _count(self.likely, f"{one} is", f"{several} are")
        text += " more likely than not to affect the trait."
        for column in self.loci.filter(regex=r"^interaction\["):
            count, more = ((self.loci[column] >= least).sum() for least in (SURE, LIKELY))
            text += (
                f" {_count(count, f'{one} changes its', f'{several} change their')} effect with "
                f"{column[len('interaction[') : -1]}, with a probability of {SURE} or more"
                + (f"; {more - count} more may." if more > count else ".")
            )
        if self.post.sizes["env"] and sure.empty:
            text += " Interactions that are too small for these data may still exist."
        told = [self._of_locus(locus) for locus in sure.index[: MOST_TOLD * bool(self.factors)]]
        some = f" These are the {len(told)} clearest:" * (len(told) < len(sure))
        return [text + f" An effect is {self.unit}.{some}" * bool(told), *told]

    def trust(self) -> str:
        """Say which loci hold although the chains have not converged."""
        doubted = self.loci.index[~self.loci.agree.astype(bool)]
        if self.loci.empty or self.post.sizes["chain"] < 2:
            return ""
        if doubted.empty:
            return "They agree on the probabilities and effects of all the loci listed, which can be used."
        return (
            f"They agree on {len(self.loci) - len(doubted)} of the {len(self.loci)} loci listed, which "
            f"can be used. Do not rely on {'locus' if len(doubted) == 1 else 'loci'} {listed(doubted, 10)}."
        )


def recorded_shares(post: xr.Dataset) -> pd.DataFrame:
    """Return `variance_explained` as it was recorded at the fit, by term and by kind. A slice has none."""
    recorded = [] if cut_dims(post) else findings(post, "shares")
    table = pd.DataFrame(recorded, columns=["term", "median", "lower", "upper"])
    return table.groupby("term", sort=False).mean()


def shares_in_words(post: xr.Dataset) -> str:
    """Say how much the genes and their interactions explain, if that was recorded."""
    shares = recorded_shares(post)
    said = {
        k: f"{row['median']:.1%} (95% interval {row.lower:.1%} to {row.upper:.1%})"
        for k, row in shares.iterrows()
    }
    if "genes" not in said:
        return ""
    text = f"The genes' average effects explain {said['genes']} of the trait's variance"
    text += f", and their interactions with E {said['G×E']}." if "G×E" in said else "."
    if "background × E" in said:
        found = shares["median"].filter(like="interaction[").sum()
        text += f" Of the latter, about {found:.1%} is at the loci that were found."
    return text
