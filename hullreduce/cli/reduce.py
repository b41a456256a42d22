"""`hullreduce reduce`."""

from typing import Any

import click

from hullreduce.cli.shared import Run, scan_flags


@click.command("reduce")
@click.argument("source", metavar="INPUT")
@click.argument("output", metavar="OUTPUT")
@click.option("--tolerance", type=float, default=0.0, metavar="T", help="Let rows lie this far outside the result.")
@click.option("--relative", is_flag=True, help="Measure distances with each column divided by its range.")
@click.option("--gamma", type=float, metavar="G", help="The paper's name for --tolerance G/2.")
@click.option("--max-vertices", type=int, metavar="K", help="Keep at most this many rows, and prove their error.")
@click.option("--method", type=click.Choice(["avta+", "avta"]), default="avta+", help="Both give the same rows.")
@click.option("--seed", type=int, default=0, help="For the sample and for breaking ties.")
@click.option("--checkpoint", metavar="DIR", help="Save progress here. The same command resumes.")
@click.option("--overwrite", is_flag=True, help="Replace an existing OUTPUT.")
@scan_flags
def command(run: Run, source: str, output: str, overwrite: bool, **settings: Any) -> None:
    """Shrink points to the vertices of their convex hull.

    OUTPUT is a zarr group, or a table if it ends in .csv, .parquet or .npy.

    \b
    Examples:
      hullreduce reduce points.zarr hull.zarr
      hullreduce reduce table.csv hull.csv --tolerance 0.01 --relative
    """
    from hullreduce.pipeline.reduce import reduce
    from hullreduce.results.saving import check_destination

    check_destination(output, overwrite=overwrite, inputs=[source], storage_options=run.storage_options)
    result = reduce(run.points(source), **settings, **run.options)
    result.save(output, overwrite=overwrite, storage_options=run.storage_options)
    report = result.report
    error = "exact" if result.exact else f"within {result.error_bound:.3g}{' of the ranges' * result.relative}"
    run.finish(report, f"{report['rows']:,} rows -> {report['vertices']:,} vertices ({error}, rank {result.rank})")
