"""The report: one HTML page that holds everything that it shows, and runs no script."""

import base64
import sys
from collections.abc import Iterable, Sequence
from importlib import resources
from itertools import chain
from typing import NamedTuple

import jinja2

from cakes_bench.report.drawing import Plot, render_all
from cakes_bench.report.figures import all_plots, in_pages
from cakes_bench.report.formats import is_text
from cakes_bench.report.headline import headline
from cakes_bench.report.notes import busy_notes
from cakes_bench.report.ranking import NO_LIMITS, Limits
from cakes_bench.report.snippets import snippet
from cakes_bench.report.studies import Study, measured
from cakes_bench.report.summary import leading_tables, study_summary
from cakes_bench.report.tables import ABSENT, Column, Table, jobs_without_figures
from cakes_bench.report.threads import speed_up_tables, thread_series
from cakes_bench.report.verdict import Verdict, verdicts
from cakes_bench.results.notation import format_bytes
from cakes_bench.results.runs import Run
from cakes_bench.results.tasks import Task, tasks_in

_OPENING = ("frontier", "memory", "throughput", "total-time")  # of the first task, in each data set's usual setting
_WORKLOADS = ("selectivity", "clients", "runbook", "threads")  # of every task and setting


class _Section(NamedTuple):
    caption: str
    images: list[tuple[str, str]]  # each one's description, and its SVG in base64


def report_page(studies: Sequence[Study], recall: str, limits: Limits = NO_LIMITS) -> str:
    runs = [run for study in studies for run in study.runs]
    tasks = tasks_in([rows for study in studies for rows in (study.search, study.strategies)])
    first = tasks_in(measured(study.search) for study in studies)[:1]
    # A data set that was run under several settings leads with its usual one, which comes first.
    leading = [study for study in studies if study is next(one for one in studies if one.dataset == study.dataset)]
    sections, figures = _figures(studies, leading, first, recall, limits)
    # One data set's answer fits at the top of the page; several data sets' would bury the figures.
    asked = [(study, task) for study in studies for task in tasks_in([measured(study.search)])[:1] if len(leading) == 1]
    opening = [pair for study, task in asked for pair in leading_tables(study, task, recall, limits)]
    series, shown = thread_series(studies), [table for _, table in opening]
    tables = {
        task: [table for study in studies for table in study_summary(study, task, recall, limits) if table not in shown]
        + list(speed_up_tables(series, task, recall))
        for task in tasks
    }
    found = {study: verdicts(study.search, study.indexing, study.target, recall, limits) for study in studies}
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        datasets=list(dict.fromkeys(study.dataset for study in studies)),
        verdicts=[(study.title, found[study]) for study in studies],
        snippets=[pair for study in studies for pair in _snippets(study, found[study])],
        warnings=busy_notes([row for study in studies for row in measured(study.search).rows(named=True)]),
        headline=headline(leading, first[0], limits) if first else "No job finished.",
        variants=[headline([study], task, limits) for study, task in asked if study not in leading],
        has_limits=limits != NO_LIMITS,
        sections=sections,
        opening=opening,
        figures=figures,
        tables={task: own for task, own in tables.items() if own},
        failures=jobs_without_figures(studies),
        machines=_machines(runs),
        versions=_versions(runs),
        experiments=_experiments(studies),
        repeats=sum(study.repeats for study in studies),
        is_text=is_text,
    )


def _figures(
    studies: Sequence[Study], leading: Sequence[Study], first: Sequence[Task], recall: str, limits: Limits
) -> tuple[dict[str, _Section], list[tuple[Plot, str]]]:
    """Render the figures. Returns the sections that the page shows, by kind, and the plots that it folds away."""
    plots = {plot.name: plot for plot in all_plots(leading, recall, sys.maxsize, limits)}
    opening = {
        kind: _one_panel_each(plots[name], needs_growth=kind == "throughput")
        for kind in _OPENING
        for name in (kind, *(f"{kind}-{task.tag}" for task in first))
        if name in plots
    }
    shown = {plot.name for panels in opening.values() for plot in panels if len(leading) == len(studies)}
    others = []
    for plot in all_plots(studies, recall, limits=limits):
        if (kind := plot.name.split("-")[0]) in _WORKLOADS:
            opening.setdefault(kind, []).extend([plot] if kind == "threads" else _one_panel_each(plot, False))
        elif plot.name not in shown:
            others.append(plot)
    every = [*chain.from_iterable(opening.values()), *others]
    images = (base64.b64encode(image).decode() for _, (image,) in list(render_all(every, ["svg"])))
    sections = {
        kind: _Section(panels[0].caption, [(plot.panels[0].title, next(images)) for plot in panels])
        for kind, panels in opening.items()
        if panels
    }
    return sections, list(zip(others, images, strict=True))


def _one_panel_each(plot: Plot, needs_growth: bool) -> list[Plot]:
    """Split a plot into a figure for each panel, so that the page can wrap them to fit a screen."""
    panels = [panel for panel in plot.panels if not (needs_growth and panel.has_one_size)]
    return list(in_pages(plot._replace(title="", panels=panels), 1))


def _snippets(study: Study, found: Sequence[Verdict]) -> list[tuple[str, str]]:
    """The title and code for each winner. Tasks whose winner has the same parameters share one snippet."""
    tasks: dict[tuple[str, str], list[str]] = {}
    for verdict in found:
        if verdict.winner and (code := snippet(verdict.winner, study.runs[verdict.winner["run"]])):
            tasks.setdefault((verdict.winner["algorithm"], code), []).append(str(verdict.task))
    return [(f"{name} on {study.title}: {'; '.join(own)}", code) for (name, code), own in tasks.items()]


def _listing(title: str, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    return Table(title, [Column(heading) for heading in headings], [list(row) for row in dict.fromkeys(rows)], [])


def _machines(runs: Sequence[Run]) -> Table:
    rows = (
        (
            name,
            f"{machine.processor}, {machine.cores} usable core{'s' * (machine.cores > 1)}"
            + (f"; {machine.gpu}" if machine.gpu else ""),
            format_bytes(machine.memory_bytes),
            f"{machine.system}, Python {machine.python}",
            " ".join(f"{variable}={value}" for variable, value in machine.environment.items()),
        )
        for run in runs
        for name, machine in run.about.machines.items()
    )
    return _listing("Machines", ("Name", "Processor", "Memory", "System", "Environment"), rows)


def _versions(runs: Sequence[Run]) -> str:
    versions = {f"{name} {version}" for run in runs for name, version in run.about.versions.items()}
    return ", ".join(sorted(versions) + sorted({f"commit {commit}" for run in runs for commit in run.about.commits}))


def _experiments(studies: Sequence[Study]) -> Table:
    headings = ("Experiment", "Data", "Queries timed", "Time budget", "Threads", "Tuning", "Parameters given")
    return _listing("Experiments", headings, (_experiment(study, run) for study in studies for run in study.runs))


def _experiment(study: Study, run: Run) -> tuple[str, ...]:
    config, counts = run.about.config, sorted(measured(run.tables["search"])["queries"])
    augmented = f", {config.noise} noise of {config.epsilon:g}" if max(config.multipliers) > 1 else ""
    given = (
        f"{spec.label or spec.name}: "
        + " ".join(f"{name}={value}" for name, value in (spec.params | spec.grid).items())
        for spec in config.algorithms or ()
        if (spec.params or spec.grid) and not spec.params.keys() & {"balanced", "reorder"}
    )
    return (
        run.name,
        f"{study.title}{augmented}",
        " to ".join(f"{count:,}" for count in dict.fromkeys(counts[:1] + counts[-1:])) or ABSENT,
        f"{config.timing.budget_seconds:g} s" if config.timing.budget_seconds else "none",
        f"{config.threads} to search, {config.build_threads or config.threads} to build",
        f"{config.tuning.grid} grid, to recall {config.tuning.target_recall:g}",
        "; ".join(given) or ABSENT,
    )
