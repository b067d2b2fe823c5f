"""`cakes-bench check`."""

from pathlib import Path
from typing import Any

import click

from cakes_bench.cli.options import FOLDER, at_least, results_argument

_TOLERANCE: dict[str, Any] = {"show_default": True, "callback": at_least(0)}


@click.command()
@results_argument
@click.option("--against", "reference", metavar="REFERENCE", type=FOLDER, required=True, help="The results to match.")
@click.option("--recall-tolerance", default=0.02, help="How far a rival's recall may fall.", **_TOLERANCE)
@click.option("--distance-tolerance", default=0.1, help="By what share a count may rise.", **_TOLERANCE)
def check(folder: Path, reference: Path, recall_tolerance: float, distance_tolerance: float) -> None:
    """Compare recall and distance counts with a reference.

    Prints what moved. Exits 1 when an exact search's recall is below 1, when another's falls or a distance count rises
    past its tolerance, or when a row is missing or failed. Timings are never judged.

    \b
    Example:
      cakes-bench check results/silva-93 --against results/reference/silva-93
    """
    from cakes_bench.report.names import one_line
    from cakes_bench.results.check import Tolerances, compare

    rows, findings = compare(folder, reference, Tolerances(recall_tolerance, distance_tolerance))
    for fails, subject, text in sorted(findings, key=lambda finding: finding.fails):
        click.echo(one_line(f"{'FAIL' if fails else 'note'}  {subject}: {text}"))
    failures = sum(finding.fails for finding in findings)
    click.echo(
        f"{rows} rows compared, {failures or 'no'} failure{'s' * (failures != 1)}. Exact searches must have recall 1; "
        f"other recalls may fall by {recall_tolerance:g}, and distance counts rise by {100 * distance_tolerance:g}%."
    )
    if failures:
        raise SystemExit(1)
