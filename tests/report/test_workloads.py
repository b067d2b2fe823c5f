"""Filters, clients, runbooks, servers and limits, on a made-up shortlist."""

import html
import io
import json
import math
import re
from pathlib import Path

import polars as pl
import pytest
from markdown_it import MarkdownIt
from rich.console import Console

from cakes_bench.report import drawing
from cakes_bench.report.figures import all_plots
from cakes_bench.report.formats import print_run
from cakes_bench.report.ranking import Limits
from cakes_bench.report.studies import join_runs
from cakes_bench.report.verdict import verdicts
from cakes_bench.results.ratios import speed_ratio
from cakes_bench.results.runs import read_runs
from cakes_bench.results.schema import FORMAT_VERSION, to_frame
from cakes_bench.results.variants import Variant

PLAIN, FILTERED, RUNBOOK = Variant(), Variant(filter="match tenant"), Variant(runbook="sliding-window")
# QPS, p99 in ms, index and peak in MB, and what else sets each apart.
SHORTLIST = {
    "faiss-hnsw": (4000, 0.9, 900, 1300, {"recall_default": 0.61, "recall_easiest": 1.0, "recall_hardest": 0.93}),
    "qdrant": (2000, 7.0, None, 600, {"recall_default": 0.985}),
    "mine:Index": (1500, None, 150, 400, {}),
    "cakes": (1000, 2.0, 200, 500, {"exact": True, "approximate": False, "recall": 1.0, "recall_float32": 1.0}),
    "pgvector": (500, 4.0, 300, None, {"server": "remote", "plan": "hnsw 40%, btree 60%", "cores_used": None}),
}


def shortlist(variant=PLAIN, clients=(1,), mode="single"):
    """The rows of each table."""
    tables = {"search": [], "indexing": [], "bands": [], "steps": []}
    for place, (name, (qps, p99, size, peak, own)) in enumerate(SHORTLIST.items()):
        job = {"experiment": "docs", "dataset": "manifold", "metric": "euclidean", "multiplier": 1, "cardinality": 1000}
        job |= {"algorithm": name, "adapter": name, "params": "{}", "status": "ok", **variant._asdict()}
        sizes = {"index_bytes": size and size * 10**6, "peak_rss_bytes": peak and peak * 10**6}
        tables["indexing"].append(job | sizes | {"build_seconds": 5.0, "tune_seconds": 1.0, "chosen": True})
        job |= {"k": 10, "mode": mode, "queries": 100}
        for count in clients:
            rate, tail = qps * min(count, 2 + count / 20), p99 * count if p99 and mode == "single" else None
            row = {"clients": count, "qps": rate, "qps_low": rate / 1.02, "qps_high": rate * 1.02, "timing_group": "a"}
            row |= {"p50_ms": 0.1 * count, "p90_ms": 0.2 * count, "p95_ms": 0.3 * count, "p99_ms": tail, "cores": 2}
            row |= {"recall": 0.992, "recall_float32": 0.992, "exact": False, "approximate": True}
            tables["search"].append(job | row | {"cores_used": min(count, 2.0)} | own)
        for band in (-2, -1, 0) if variant.filter else ():
            figures = {
                "qps": qps * 2.0 ** (band * (-1) ** place),
                "recall": 1 + band * (name != "cakes") / (20 + place),
            }
            tables["bands"].append(job | figures | {"band": band, "band_selectivity": 10.0**band / 2})
        steps = [("insert", 1000, 50, None, None), ("search", 100, 1, 0.99, 3), ("delete", 100, 0.5, None, None)]
        steps += [
            ("insert", 100, 1, None, None),
            ("search", 100, 1, 0.9 + place / 50, 12),
            ("insert", 200, 3, None, None),
        ]
        for step, values in enumerate([*steps, ("search", 100, 1, 0.985, 4)] if variant.runbook else [], 1):
            columns = ("operation", "count", "seconds", "recall", "slowest_ms")
            tables["steps"].append(job | dict(zip(columns, values, strict=True)) | {"step": step})
    return {table: to_frame(table, rows) for table, rows in tables.items()}


def write_folder(folder, edit=lambda rows: rows):
    parts = [shortlist(PLAIN, (1, 2, 4)), shortlist(FILTERED), shortlist(RUNBOOK)]
    folder.mkdir(exist_ok=True)
    for table in parts[0]:
        edit(pl.concat(part[table] for part in parts)).write_parquet(folder / f"{table}.parquet")
    to_frame("tuning", []).write_parquet(folder / "tuning.parquet")
    entry = json.loads((Path(__file__).with_name("v1") / "run.json").read_text())["experiments"]["small"]
    entry["config"]["algorithms"] = None
    variants = (PLAIN, FILTERED, RUNBOOK)
    entries = {one.words(): entry | {"experiment": "docs", "variant": one._asdict()} for one in variants}
    (folder / "run.json").write_text(json.dumps({"format_version": FORMAT_VERSION, "experiments": entries}))
    return folder


@pytest.fixture
def folder(tmp_path):
    return write_folder(tmp_path / "docs")


def verdict_within(limits, **kinds):
    tables = shortlist(**kinds)
    (verdict,) = verdicts(tables["search"], tables["indexing"], 0.99, limits=limits)
    return verdict, dict(verdict.findings)


def printed_run(tables):
    console = Console(file=io.StringIO(), width=200)
    print_run(console, tables["search"], tables["indexing"], 0.99, tables["bands"], tables["steps"])
    return console.file.getvalue()


def lines_under(printed, title):
    body = printed.split(title)[1].split("─\n")[1].split("\n\n")[0]
    return [line.split() for line in body.splitlines()]


@pytest.mark.parametrize(
    ("limits", "winner", "ruled_out", "not_judged"),
    [
        (Limits(), "faiss-hnsw", None, None),
        (
            Limits(0.9, 900 * 10**6),
            "faiss-hnsw",
            "cakes (1,000 QPS), since its p99 of 2 ms is over 0.9 ms.",
            "mine:Index (1,500 QPS), for want of its p99.",
        ),
        (
            Limits(None, 700 * 10**6),
            "qdrant",
            "faiss-hnsw (4,000 QPS), since its memory of 900 MB is over 700 MB.",
            None,
        ),
        (
            Limits(5, 700 * 10**6),
            "cakes",
            "faiss-hnsw (4,000 QPS), since its memory of 900 MB is over 700 MB; "
            "qdrant (2,000 QPS), since its p99 of 7 ms is over 5 ms.",
            "mine:Index (1,500 QPS), for want of its p99.",
        ),
    ],
)
def test_the_verdict_chooses_within_the_limits_and_says_what_they_cost(limits, winner, ruled_out, not_judged):
    verdict, found = verdict_within(limits)
    assert (verdict.winner["algorithm"], verdict.winner["build_seconds"]) == (winner, 5)
    assert (found.get("Ruled out"), found.get("Not judged")) == (ruled_out, not_judged)


@pytest.mark.parametrize(("limits", "said"), [(Limits(0.5), "none is known to be"), (Limits(None, 10**6), "none is")])
def test_the_verdict_says_when_none_is_left(limits, said):
    verdict, found = verdict_within(limits)
    assert (verdict.winner, found["Fastest at recall 0.99"]) == (None, f"{said} within the limits.")
    assert found["Fastest exact"] == "none is within the limits."
    assert "pgvector (500 QPS over a socket), since" in found["Ruled out"]


def test_an_exact_search_of_unknown_p99_is_not_said_to_be_over(setting):
    tables = shortlist()
    (verdict,) = verdicts(setting("cakes", p99_ms=None)(tables["search"]), tables["indexing"], 0.99, limits=Limits(9))
    assert verdict.findings[0].answer == "none is known to be within the limits."


def test_a_row_of_unknown_memory_is_not_judged():
    tables = shortlist()
    (verdict,) = verdicts(tables["search"], tables["indexing"].slice(1), 0.99, limits=Limits(None, 10**10))
    assert verdict.winner["algorithm"] == "qdrant"
    assert dict(verdict.findings)["Not judged"] == "faiss-hnsw (4,000 QPS), for want of its memory."


def test_a_batch_is_held_only_to_the_limit_on_memory():
    verdict, found = verdict_within(Limits(0.001, 700 * 10**6), mode="batch")
    assert (verdict.winner["algorithm"], "Not judged" in found) == ("qdrant", False)
    assert verdict.title.endswith("points, with memory at most 700 MB")
    assert "limit on p99 does not apply" in verdict.caveats[0]


def test_only_a_default_that_is_well_under_the_target_is_mentioned():
    assert verdict_within(Limits())[1]["Recall with default settings"] == "faiss-hnsw, only 0.610."


def test_one_size_has_one_table_of_every_algorithm(cli, folder, setting):
    write_folder(folder, setting("qdrant", status="timeout"))
    printed = cli("tables", folder, "--format", "markdown", "--max-p99", 3).stdout
    title, table, notes = printed.split("\n\n")[:3]
    head, _, *body = ([cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines())
    columns = dict(zip(head, zip(*body, strict=True), strict=True))
    assert title.endswith("ranked on 1,000 points")
    assert columns["Algorithm"] == ("faiss-hnsw", "mine:Index", "cakes", "pgvector†", "qdrant")
    assert columns["QPS"] == ("4,000", "1,500", "1,000", "500", "timeout")
    assert columns["Peak memory"] == ("1.3 GB", "400 MB", "500 MB", "–", "–")
    assert columns["Limits"] == ("within", "p99 unknown", "within", "over on p99", "–")
    assert [columns[name][0] for name in ("Default recall", "Easiest tenth", "Hardest tenth")] == [
        "0.610",
        "1.000",
        "0.930",
    ]
    assert all(
        words in notes for words in ("† crosses a socket", "cannot be measured", "answered by: hnsw 40%, btree 60%")
    )
    kinds = re.findall("^### manifold.*: (ranked|by clients|by selectivity|along the runbook)", printed, re.MULTILINE)
    assert kinds == ["ranked", "by clients", "ranked", "by selectivity", "ranked", "along the runbook"]
    assert printed.count("### manifold") == len(kinds)
    assert "- **Not judged:** mine:Index (1,500 QPS)" in printed


def test_a_run_ends_with_a_table_by_clients():
    printed = printed_run(shortlist(clients=(1, 2, 4)))
    assert [line[1:] for line in lines_under(printed, "by clients") if line[0] == "cakes"] == [
        ["1", "1,000", "2%", "1.000", "0.1", "0.2", "0.3", "2", "1.0"],
        ["2", "2,000", "2%", "1.000", "0.2", "0.4", "0.6", "4", "2.0"],
        ["4", "2,200", "2%", "1.000", "0.4", "0.8", "1.2", "8", "2.0"],
    ]
    assert re.findall(r"(\d) clients outnumber the 2 cores", " ".join(printed.split())) == [
        "4",
        "4",
    ]  # in the notes and the verdict
    assert (printed.count("Algorithm"), "with threads = 1" in printed) == (2, False)


def test_a_run_ends_with_a_table_by_selectivity():
    printed = printed_run(shortlist(FILTERED))
    assert lines_under(printed, "by selectivity")[0] == [
        "faiss-hnsw",
        "1,000",
        "0.900",
        "2,000",
        "0.950",
        "4,000",
        "1.000",
    ]
    assert re.search(r"0\.1% +1% +10%", printed)


def test_a_runbooks_rates_leave_out_the_build():
    lines = lines_under(printed_run(shortlist(RUNBOOK)), "along the runbook")
    assert lines[0] == ["faiss-hnsw", "4,000", "75", "200", "0.900", "0.985", "12"]


def test_unpaired_rows_have_one_allowance_and_the_note_says_how_to_pair_them(setting):
    tables = shortlist()
    tables["search"] = setting("cakes", timing_group="b", other_load=0.8, slowdown=3.0)(tables["search"])
    ratio = speed_ratio(*tables["search"].filter(pl.col("qps").is_in([1000.0, 2000.0])).rows(named=True))
    assert ratio == (2, pytest.approx(math.hypot(math.log(1.25), math.log(1.02), math.log(1.02))), False)
    printed = printed_run(tables)
    assert re.findall(r"[\d,]+~", printed) == ["1,000~"]
    assert "allow 25% for drift. Running again with --force times them together." in printed


def test_the_figures_plot_the_stored_numbers(folder):
    plots = {plot.name: plot for plot in all_plots(join_runs(read_runs(folder)), "recall", limits=Limits(5))}

    def points(name, label, panel=0):
        return [(line.x, line.y) for line in plots[name].panels[panel].lines if line.label == label]

    assert points("selectivity-k10", "faiss-hnsw") == [([0.005, 0.05, 0.5], [1000, 2000, 4000])]
    assert points("selectivity-k10", "faiss-hnsw", 1)[0][1] == [0.9, 0.95, 1]
    assert points("clients-k10", "cakes") == [([1000, 2000, 2200], [2, 4, 8])]
    assert (points("clients-k10", "mine:Index"), points("clients-k10", "Your limit")[0][1]) == ([], [5, 5])
    assert points("runbook", "faiss-hnsw") == [([2, 5, 7], [0.99, 0.9, 0.985])]
    names = [line.note for line in plots["frontier-k10-single"].panels[0].lines]
    assert names[:3] == ["faiss-hnsw", "qdrant (ruled out)", "mine:Index (not judged)"]
    bars = [(line.label, *line.y, line.note) for line in plots["memory"].panels[0].lines]
    assert bars[4:8] == [
        ("pgvector", 300, "300 MB"),
        ("pgvector", 0, "cannot be measured"),
        ("qdrant", 0, "not reported"),
        ("qdrant", 600, "600 MB"),
    ]
    assert "Without a p99, and so not drawn: mine:Index." in plots["clients-k10"].caption
    assert [name for name in plots if "clients" in name] == ["clients-k10"]


def test_the_page_leads_with_the_workloads_and_keeps_to_the_limits(cli, folder, monkeypatch):
    monkeypatch.setattr(drawing, "render", lambda plot, formats: [b""])
    assert cli("report", folder, "--max-memory", "700MB").exit_code == 0
    page = (folder / "report.html").read_text(encoding="utf-8")
    shown = {part.split("<")[0]: (part.count("<img"), part.count("<table")) for part in page.split("<h2>")[1:6]}
    assert shown == {
        "Every algorithm": (0, 3),
        "Under a filter": (2, 1),
        "Several clients": (1, 1),
        "As the data changes": (1, 1),
        "Memory": (1, 0),
    }
    assert re.search("<h1>.*memory at most 700 MB.* qdrant is 2.00 times as fast as cakes", page)


def test_the_page_says_if_a_busy_machine_left_the_p99_unjudged(cli, folder, monkeypatch):
    monkeypatch.setattr(drawing, "render", lambda plot, formats: [b""])
    assert cli("report", folder, "--max-p99", 0.5).exit_code == 0
    assert "<h1>The limit on p99 could not be judged" in (folder / "report.html").read_text(encoding="utf-8")


def test_the_verdict_says_if_the_winner_never_used_its_index(setting):
    tables = shortlist()
    (verdict,) = verdicts(setting("faiss-hnsw", plan="a scan 100%")(tables["search"]), tables["indexing"], 0.99)
    assert verdict.findings[1].answer.startswith("faiss-hnsw, which answered every query by a scan, 4,000 QPS")


def test_a_users_words_stay_text(cli, folder, setting):
    awkward = "=<b>*$\\frac{$|[red]"
    write_folder(
        folder, lambda rows: setting("pgvector", algorithm=awkward, **{"plan": awkward} if "plan" in rows else {})(rows)
    )
    markdown = (
        MarkdownIt().enable("table").render(cli("tables", folder, "--format", "markdown", "--max-p99", 0.1).stdout)
    )
    assert ("<b>" in markdown, "<em>" in markdown) == (False, False)
    assert f"{awkward} (500 QPS over a socket)" in html.unescape(markdown)
    assert f"The queries of {awkward} were answered by: {awkward}." in cli("tables", folder).stdout
    assert not re.search("<b>|†", cli("tables", folder, "--format", "latex").stdout)
    assert set(pl.read_csv(cli("tables", folder, "--format", "csv").stdout.encode())["plan"]) == {None, f"'{awkward}"}
    (memory,) = (plot for plot in all_plots(join_runs(read_runs(folder)), "recall") if plot.name == "memory")
    assert drawing.render(memory._replace(panels=memory.panels[:1]), ["svg"])[0]


def test_csv_has_the_new_columns(cli, folder):
    rows = pl.read_csv(cli("tables", folder, "--format", "csv", "--max-p99", 5).stdout.encode()).filter(clients=2)
    assert rows["within_limits"].to_list() == [True, False, None, True, False]
    columns = ("p95_ms", "recall_default", "recall_hardest", "cores", "peak_rss_bytes")
    assert rows.select(columns).row(0) == (0.6, 0.61, 0.93, 2, 1300 * 10**6)
    assert rows["server"].to_list() == [None] * 4 + ["remote"]


@pytest.mark.parametrize("flags", [("--max-p99", "nan"), ("--max-p99", -1), ("--max-memory", "lots")])
def test_a_limit_that_is_no_amount_is_refused(cli, folder, flags):
    assert cli("tables", folder, *flags).exit_code == 2


@pytest.mark.parametrize(
    ("which", "subject"),
    [
        (pl.col("filter").is_not_null(), "docs (filter: match tenant): qdrant on 1,000, k=10, single"),
        (pl.col("runbook").is_not_null(), "docs (runbook: sliding-window): qdrant on 1,000, k=10, single"),
        (pl.col("clients") == 4, "docs: qdrant on 1,000, k=10, 4 clients"),
    ],
)
def test_check_guards_the_recall_of_each_workload(cli, folder, tmp_path, which, subject):
    path = write_folder(tmp_path / "worse") / "search.parquet"
    fallen = pl.when(which, algorithm="qdrant").then(0.9).otherwise("recall")
    pl.read_parquet(path).with_columns(recall=fallen).write_parquet(path)
    result = cli("check", path.parent, "--against", folder)
    assert result.exit_code == 1
    assert result.stdout.splitlines()[:-1] == [f"FAIL  {subject}: recall went from 0.9920 to 0.9000 (-0.0920)"]


def test_export_leaves_out_what_ann_benchmarks_has_no_layout_for(cli, folder, monkeypatch):
    exported = []
    monkeypatch.setattr("cakes_bench.results.export._export_searches", lambda *given: exported.append(given[4]) or [])
    result = cli("export", folder, "--no-data")
    assert pl.concat(exported).select("clients", "filter", "runbook").rows() == [(1, None, None)] * len(SHORTLIST)
    assert result.stderr.count("Left out") == 3
