"""`cakes-bench compile`."""

import click

from cakes_bench.common.errors import InputError


@click.command()
@click.argument("metrics", metavar="[METRIC]...", nargs=-1)
def compile(metrics: tuple[str, ...]) -> None:
    """Compile the searches now, so that no later command waits.

    Without METRIC, it does so for every built-in distance. The code is kept on disk: run this when making an image, or
    before CI saves its cache.

    \b
    Example:
      cakes-bench compile euclidean cosine
    """
    from cakes_bench.common import terminal
    from cakes_bench.datasets.distances import built_in
    from cakes_core import warm_up
    from cakes_core.advanced import DISTANCES

    if wrong := [metric for metric in metrics if not built_in(metric)]:
        raise InputError(f"unknown metric {wrong[0]!r}: choose from {', '.join(DISTANCES)}")
    names = list(dict.fromkeys(filter(None, map(built_in, metrics or DISTANCES))))
    with terminal.working("Compiling", len(names), "distances") as advance:
        for name in names:
            warm_up(name)
            advance(1)
    terminal.say(f"Compiled the searches under {', '.join(names)}")
