"""Runs with `where` and `match`: the truth, what each rival is given, and the rows that come of it."""

import json

import numpy as np
import polars as pl
import pytest
from workloads import DATABASES, DATASET, QUICK, TENANT, allowed_rows, table, true_neighbors, write_tables

from cakes_bench.algorithms import partitioned
from cakes_bench.common.errors import InputError
from cakes_bench.datasets.conditions import Conditions
from cakes_bench.datasets.workload import Size, Workload

FILTERS = {
    "values": ({"match": [TENANT]}, {"match": [TENANT]}),
    "lists": ({"match": ["tags"]}, {"match": ["tags"]}),
    "where": ({"where": "year >= 2015"}, {"least_year": 2015}),
    "all": ({"match": [TENANT, "tags"], "where": "YEAR >= 2003"}, {"match": [TENANT, "tags"], "least_year": 2003}),
}


@pytest.mark.parametrize(("keys", "filters"), FILTERS.values(), ids=FILTERS)
def test_the_truth_and_the_labels_allow_what_a_plain_loop_does(lab, keys, filters):
    points, queries = write_tables()
    experiment, dataset = lab.experiment(**QUICK, **keys), lab.dataset(**QUICK, **keys)
    workload = Workload(experiment, dataset, Size(1, 700), lab.data_folder)
    found = np.vstack([workload.scorer(5, None, for_tuning).truth.ids for for_tuning in (False, True)])
    columns, wanted = workload.labels
    for query, ids, asked in zip(queries.rows(named=True), found, wanted, strict=True):
        assert ids[ids >= 0].tolist() == true_neighbors(points, query, 5, **filters).tolist()
        passing = [
            row
            for row, cells in enumerate(columns.rows())
            if all(
                set(one) <= set(own) if type(own) is list else own == one for own, one in zip(cells, asked, strict=True)
            )
        ]
        assert passing == allowed_rows(points, query, **filters)


@pytest.mark.parametrize("scale", [{}, {"multipliers": [2], "epsilon": 1e-4}, {"subsamples": [300]}])
def test_attributes_stay_with_their_points(lab, scale):
    rows = table(500).with_columns(side=pl.col("emb").arr.first() > 0)
    rows.write_parquet("points.parquet")
    settings = {"dataset": {"path": "points.parquet", "columns": "emb"}, "match": "side", **scale}
    job, dataset = lab.jobs(**settings)[0], lab.dataset(**settings)
    workload = Workload(job.experiment, dataset, job.size, lab.data_folder)
    asking = np.vstack([dataset.queries, dataset.tuning_queries])
    assert workload.conditions.points["side"].to_list() == (workload.points[:, 0] > 0).tolist()
    assert workload.conditions.queries["side"].to_list() == (asking[:, 0] > 0).tolist()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["values", "all"])
@pytest.mark.parametrize(
    "name", ["cakes", "cakes-depth-first", "faiss-flat", "faiss-ivf", "faiss-hnsw", "hnsw", *DATABASES]
)
def test_each_is_tuned_to_the_target_under_a_filter(lab, monkeypatch, name, kind):
    monkeypatch.setattr(partitioned, "FEWEST_WORTH_AN_INDEX", 100)
    write_tables()
    params = {"scan_below": 60} if kind == "all" and name in ("faiss-ivf", "faiss-hnsw", "hnsw") else {}
    settings = QUICK | {"modes": ["single", "batch"][: 1 + (name not in ("pgvector", "lancedb"))]}
    search, _, _ = lab.measure(**settings, **FILTERS[kind][0], algorithms=[{"name": name, "params": params}])
    assert search["recall"].min() >= (1 if name.startswith(("cakes", "faiss-flat")) else 0.94)


@pytest.mark.parametrize("metric", ["cosine", "inner-product", "manhattan"])
def test_faiss_flat_is_exact_among_tags_under_any_distance(lab, metric):
    write_tables()
    search, _, _ = lab.measure(**QUICK, match="tags", metric=metric, algorithms=["faiss-flat"])
    assert search["recall_float32"].item() == 1


def test_a_search_that_ignores_the_filter_loses_its_recall(lab, monkeypatch):
    write_tables()
    monkeypatch.setattr(
        "cakes_bench.algorithms.cakes.Linear.match_one", lambda self, query, k, _: self.search_one(query, k)
    )
    assert lab.measure(**QUICK, match="year", algorithms=["linear"])[0]["recall"].item() < 0.2


def test_rows_are_broken_down_by_selectivity_and_stand_beside_the_plain_ones(lab, in_process):
    points, queries = write_tables()
    lab.run(**QUICK, algorithms=["faiss-flat", "annoy"])
    result = lab.run("--match", TENANT)
    shares = np.array([len(allowed_rows(points, query, [TENANT])) / 700 for query in queries[:60].rows(named=True)])
    search, bands = lab.table(), lab.table("bands")
    assert search.select("algorithm", "filter", "status").sort("filter", "algorithm").rows() == [
        ("annoy", None, "ok"),
        ("faiss-flat", None, "ok"),
        ("annoy", f"match {TENANT}", "skipped"),
        ("faiss-flat", f"match {TENANT}", "ok"),
    ]
    assert "has no filter here" in result.stdout
    assert search.drop_nulls(["filter", "qps"])["selectivity"].item() == pytest.approx(shares.mean())
    assert bands.filter(band=0).select("queries", "band_selectivity").row(0) == pytest.approx(
        ((shares > 0.1).sum(), shares[shares > 0.1].mean())
    )
    assert (bands["queries"].sum(), bands["recall"].min()) == (60, 1)


def test_changed_attributes_run_the_jobs_again_with_a_new_truth(lab, in_process):
    points, _ = write_tables()
    lab.run(**QUICK, match="year", algorithms=["faiss-flat"])
    points.with_columns(pl.col("year").reverse()).write_parquet("points.parquet")
    assert "jobs to run: 1" in lab.run().stderr
    assert lab.table()["recall"].item() == 1


def test_big_anns_filtered_track(lab, in_process):
    for name, rows in zip(("base", "query"), write_tables(), strict=True):
        vectors, tags = (rows["emb"].to_numpy() * 8 + 128).clip(0, 255).astype(np.uint8), rows["tags"].to_list()
        with open(f"{name}.u8bin", "wb") as file:  # noqa: PTH123
            file.write(np.array(vectors.shape, np.uint32).tobytes() + vectors.tobytes())
        ends, members = np.cumsum([0, *map(len, tags)]), np.array([tag for own in tags for tag in own], np.int32)
        with open(f"{name}.spmat", "wb") as file:  # noqa: PTH123
            for part in np.array([len(tags), 5, len(members)]), ends, members, np.ones(len(members), np.float32):
                file.write(part.tobytes())
    words = "base.u8bin --queries query.u8bin --attributes base.spmat --query-attributes query.spmat --match tags"
    result = lab.command(
        "run", *words.split(), "--algorithms", "faiss-flat", "--out", lab.out, "--set", "timing.budget_seconds=0.01"
    )
    assert result.exit_code == 0, result.output
    assert (lab.table()["recall_float32"].min(), lab.table()["selectivity"].max() < 0.6) == (1, True)


def test_a_catalogued_set_has_its_columns_in_the_data_folder(lab):
    settings = {"match": "label=other", "queries": 30, "tuning": {"queries": 40}}
    with pytest.raises(InputError, match="make data"):
        lab.dataset(**settings)
    lab.data_folder.folder.mkdir()
    pl.DataFrame({"label": np.arange(600) % 3}).write_parquet(lab.data_folder.folder / "manifold.attributes.parquet")
    pl.DataFrame({"other": [2] * 70}).write_parquet(lab.data_folder.folder / "manifold.query-attributes.parquet")
    assert lab.dataset(**settings).conditions.groups(70)[0].ids.tolist() == list(range(2, 600, 3))


def test_an_adapter_with_allow_takes_a_where_but_no_match(lab):
    write_tables()
    (lab.folder / "masked.py").write_text(
        "import numpy as np\nfrom cakes_bench.algorithms import Adapter\n"
        "class Scan(Adapter):\n"
        "    far = 0\n"
        "    def build(self, points): self.points = points\n"
        "    def allow(self, mask): self.far = np.where(mask, 0, np.inf)\n"
        "    def search_one(self, q, k): return (np.linalg.norm(self.points - q, axis=1) + self.far).argsort()[:k]\n"
    )
    assert lab.measure(**QUICK, where="year > 2010", algorithms=["masked:Scan"])[0]["recall"].item() == 1
    assert "differs from query to query" in lab.jobs(**QUICK, match="year", algorithms=["masked:Scan"])[0].skip_reason


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"match": "colour"}, "has no attribute 'colour'"),
        ({"where": "year >"}, "--where"),
        ({"where": "year > (SELECT 1 FROM read_csv('x'))"}, "where"),
        ({"match": "year=tags"}, "the queries hold lists"),
        ({"match": "year", "radius": 1}, "match: is for k-NN"),
        ({"match": "year", "dataset": DATASET | {"attributes": "queries.parquet"}}, "has 100 rows"),
    ],
)
def test_a_bad_filter_is_refused_before_any_work(lab, keys, message):
    write_tables()
    result = lab.run(**QUICK | keys)
    assert (result.exit_code, message in result.stderr, lab.out.exists()) == (2, True, False), result.stderr


def test_numbers_match_whatever_their_types():
    conditions = Conditions(None, pl.DataFrame({"a": [1, 2, None]}), pl.DataFrame({"a": [2.0, 1.5, None]}))
    columns, wanted = conditions.labels(3)
    assert [columns["c0"].eq(code).arg_true().to_list() for (code,) in wanted] == [[1], [], []]


def test_the_hardest_queries_and_the_defaults_are_scored(lab):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(3000, 24)).astype(np.float32)
    # A query on top of a point is easy, and one near the centre is about as far from all.
    np.save("queries.npy", np.vstack([points[:50] + 1e-3, rng.normal(size=(50, 24)) / 10]).astype(np.float32))
    np.save("points.npy", points)
    dataset, ivf = {"path": "points.npy", "queries": "queries.npy"}, {"name": "faiss-ivf", "params": {"nprobe": 1}}
    settings = {"dataset": dataset, "k": 1, "queries": 100, "modes": "batch", "tuning": {"queries": 0}}
    row = lab.measure(**settings, algorithms=[ivf])[0].row(0, named=True)
    assert (row["recall_easiest"], row["recall_hardest"] < 0.6, row["recall_default"]) == (1, True, row["recall"])
    tuned = lab.measure(**settings | {"tuning": {}}, algorithms=["faiss-ivf"])[0].row(0, named=True)
    assert (json.loads(tuned["params"])["nprobe"] > 1, tuned["recall_default"] < 0.85 < tuned["recall"]) == (True, True)


def test_a_row_says_when_its_filter_was_scanned(lab, monkeypatch):
    monkeypatch.setattr(partitioned, "FEWEST_WORTH_AN_INDEX", 300)
    queries = write_tables()[1][:60]
    share = (queries[TENANT] == "big").sum() / 60
    plan = lab.measure(**QUICK, match=[TENANT], algorithms=["hnsw"])[0]["plan"].item()
    assert plan == f"its value's own index {share:.0%}, a scan {1 - share:.0%}"
    hnsw = {"name": "hnsw", "params": {"scan_below": 701}}
    assert lab.measure(**QUICK, match="tags", algorithms=[hnsw])[0]["plan"].item() == "a scan 100%"
