"""The commands for many traits. The docstrings are the help."""

import logging
from argparse import Namespace

import gxe_xr as gx

from ..errors import few
from ..output.export import write_table
from ..storage.trait_folder import TraitFolder
from ..system.console import print_text
from ..system.files import replacing
from .options import check_output, new_file, taken_by, training_data, working

logger = logging.getLogger("gxe_xr")


def fit_traits(options: Namespace) -> None:
    """Fit many traits on the same genes, and save each posterior to a folder as it finishes."""
    with working(options) as where:
        data = training_data(options)
        runs = gx.sample_traits(data, **taken_by(gx.sample_traits, options, **where))
    logger.info("%s has %s traits. See gxe-xr hotspots.", options.folder, f"{len(runs):,}")


def hotspots(options: Namespace) -> None:
    """Print the places at which many traits interact, and the number of findings over all traits."""
    check_output(options)
    if options.loci and options.output is None:
        raise ValueError("`loci` needs an `output` to write them to.")
    picture = options.plot and new_file(options, "plot")
    runs, own = TraitFolder(options.folder), taken_by(gx.hotspots, options)
    if not runs:
        raise ValueError(f"No trait in {options.folder} has finished yet.")
    table, loci = gx.hotspots(runs, **own), gx.loci(runs)
    done = f"{len(runs):,} of {len(runs.table):,} traits are fitted"
    lines = [f"{done}, and {runs.table.converged.sum():,} have converged."]
    for name, q in loci.filter(regex=r"^q\[").items():
        passed = loci.index[q <= options.fdr]
        counts = f"{len(passed):,} loci of {len(passed.unique('trait')):,} traits"
        lines.append(f"{str(name)[2:-1]}: {counts}, at a false discovery rate of {options.fdr:g}")
    shown = table.assign(traits=table.traits.map(lambda names: few(names, 3)))
    text = shown.to_string(float_format="{:.6g}".format) if len(table) else "There is no hotspot."
    print_text("\n".join([*lines, "", text]))
    if options.output is not None:
        write_table(loci if options.loci else table, options.output)
    if picture:
        with replacing(picture) as partial:
            figure = gx.plot_hotspots(runs, **own).figure
            figure.savefig(partial, format=picture.suffix[1:] or "png", dpi=150)  # type: ignore[union-attr]
