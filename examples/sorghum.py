"""Flowering time in sorghum, from the files to a report, with a weather index beside the trial.

    python examples/sorghum.py DIR [REPORT.html]

DIR holds the files of Li, Guo, Mu, Li and Yu (2018), PNAS 115:6679: 237 lines of one cross, in 7 trials.
Their index is a trial's mean photothermal time (PTT), from day 18 to day 43 after planting.
"""

import sys
import tempfile
from pathlib import Path

import pandas as pd

import gxe_xr as gx


def weather(folder):
    """Return a table with a row for each trial."""
    daily = pd.read_csv(folder / "7Envs_envParas_DAP122.txt", sep="\t")
    day = daily.groupby("env_code").cumcount() + 1
    return daily[day.between(18, 43)].groupby("env_code")[["PTT"]].mean()


def read(folder, trials):
    """Join the lines, the plots and a table of the trials. The SNPs' names give the map."""
    with tempfile.TemporaryDirectory() as scratch:
        trials.to_csv(table := Path(scratch) / "trials.csv")
        return gx.read_data(
            folder / "Genotype.txt",
            [folder / "Trait_records.txt", table],
            outcome="FTgdd",
            env=["env_code", *trials],
            repeated_ids=True,
        )


def main(folder, report="sorghum.html"):
    data = read(folder := Path(folder), trials := weather(folder))
    post = gx.sample(data, seed=1)
    table = gx.loci(post, min_probability=0.5)
    print(table.loc[:, :"interaction[PTT]"].round(2).to_string())
    effects = gx.locus_effect(post, 0, {"env_code": list(trials.index)}).to_dataframe()
    print(
        f"\nThe effect of the locus at {table.lead[0]} in each trial\n{effects.join(trials).round(1)}"
    )
    print(gx.variance_explained(post, data).to_dataframe().round(3))
    gx.report(post, report)


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) > 1 else sys.exit(__doc__)
