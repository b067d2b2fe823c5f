"""pgvector's HNSW index in PostgreSQL, with a B-tree or a GIN index on each column that is filtered."""

import json
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pgvector.psycopg import register_vector
from pydantic import Field

from cakes_bench.algorithms import postgres
from cakes_bench.algorithms.abilities import Wanted, as_shares
from cakes_bench.algorithms.base import Effort, Grid, GridStyle, Mode, Params, Problem, as_float32
from cakes_bench.algorithms.database import Database

_OPERATORS = {
    "euclidean": ("<->", "vector_l2_ops"),
    "cosine": ("<=>", "vector_cosine_ops"),
    "inner-product": ("<#>", "vector_ip_ops"),
}
_MOST_DIMENSIONS, _MOST_EF_SEARCH = 2000, 1000
_MOST_CONNECTIONS = 300
_DEAD_SHARE = 0.2  # the share of dead rows at which autovacuum would run
_PLANS = {"points_hnsw": "HNSW", "points_c": "the filter's index"}


class Pgvector(Database):
    packages = ("pgvector", "psycopg")
    has_batches = False
    build_parameters: ClassVar = {
        "m": Annotated[int, Field(ge=2, le=100)],
        "ef_construction": Annotated[int, Field(ge=4, le=1000)],
        "url": str,
    }
    search_parameters: ClassVar = {
        "ef_search": Annotated[int, Field(ge=1, le=_MOST_EF_SEARCH)],
        "iterative_scan": Literal["off", "relaxed_order", "strict_order"],
        "enable_indexscan": bool,
    }
    defaults: ClassVar = {"m": 16, "ef_construction": 64, "ef_search": 40, "iterative_scan": "off"}

    @classmethod
    def obstacle(cls, problem: Problem) -> str | None:
        if problem.dimension > _MOST_DIMENSIONS:
            return f"indexes at most {_MOST_DIMENSIONS:,} dimensions"
        return super().obstacle(problem)

    @classmethod
    def grid_for(cls, problem: Problem, style: GridStyle, cardinality: int) -> Grid:
        """Use an iterative scan under a filter or a runbook. Without it, filtered or deleted rows use up `ef_search`.

        Under a filter, also try the exact plan, since PostgreSQL's planner does not know the target recall.
        """
        builds = {"m": [16, 32], "ef_construction": [64, 200]} if style == "wide" else {}
        scan = ["relaxed_order" if problem.filter or problem.has_runbook else "off"]
        exact = {"enable_indexscan": [True, False]} if problem.filter else {}
        return {"m": [16], "ef_construction": [64], **builds, "iterative_scan": scan, **exact}

    def before_build(self, points: Any) -> Any:
        if self.context.url:
            self._place = postgres.in_users_server(self.guardian, self.context.url)
        else:
            room = f"{(self.context.most_points or len(points)) * (10 * points.shape[1] + 600) // 10**6 + 64}MB"
            settings = {
                "shared_buffers": room,  # the table and the index, each with a copy of the points
                "maintenance_work_mem": room,  # or the graph is built on disk
                "max_wal_size": "16GB",
                "max_connections": _MOST_CONNECTIONS,
                "max_worker_processes": 8 + self.context.threads_to_build,
                "max_parallel_workers": 8 + self.context.threads_to_build,
                "dynamic_shared_memory_type": "mmap",  # a container's /dev/shm is too small for a parallel build
                # Nothing may run in the background, during another algorithm's turn.
                "autovacuum": "off",
                "checkpoint_timeout": "1d",
            }
            self._place = postgres.in_own_server(self.guardian, settings)
        self.server, self.server_pid = "remote" if self.context.url else "own", self._place.server_pid
        self._rows = self._dead = 0
        self.connect()
        return as_float32(points)

    def connect(self) -> None:
        self.handle = self._place.connect()
        register_vector(self.handle)
        self._apply_settings()

    def create(self, dimension: int) -> None:
        kinds = [f", c{place} int4{'[]' * is_list}" for place, is_list in enumerate(self.is_list)]
        self.handle.execute(f"CREATE TABLE points (id int8, v vector({dimension}){''.join(kinds)})")
        self.handle.execute("ALTER TABLE points ALTER v SET STORAGE PLAIN")  # in the row, as pgvector's README advises
        tests = [f"c{place} {'@> %b::int4[]' if is_list else '= %b'}" for place, is_list in enumerate(self.is_list)]
        where, distance = " AND ".join(tests) or "true", _OPERATORS[self.context.metric][0]
        self._query = f"SELECT id FROM points WHERE {where} ORDER BY v {distance} %b LIMIT "

    def add(self, points: Any, ids: NDArray[np.int64]) -> None:
        with self.handle.cursor().copy("COPY points FROM STDIN (FORMAT BINARY)") as copy:
            copy.set_types(["int8", "vector", *(f"int4{'[]' * is_list}" for is_list in self.is_list)])
            for row in zip(ids.tolist(), points, *(column.to_list() for column in self.columns), strict=True):
                copy.write_row(row)
        self._rows += len(ids)

    def index(self) -> None:
        run, shape = self.handle.execute, "m = {m:d}, ef_construction = {ef_construction:d}".format(**self.params)
        run(f"SET max_parallel_maintenance_workers = {self.context.threads_to_build - 1}")
        run(f"CREATE INDEX points_hnsw ON points USING hnsw (v {_OPERATORS[self.context.metric][1]}) WITH ({shape})")
        for place, is_list in enumerate(self.is_list):
            run(f"CREATE INDEX points_c{place} ON points USING {'gin' if is_list else 'btree'} (c{place})")
        run("ALTER TABLE points ADD PRIMARY KEY (id)")
        run("VACUUM ANALYZE points")
        if self.server == "own":
            run("CHECKPOINT")

    def remove(self, ids: NDArray[np.int64]) -> None:
        self.handle.execute("DELETE FROM points WHERE id = ANY(%b::int8[])", [ids.tolist()])
        self._rows, self._dead = self._rows - len(ids), self._dead + len(ids)

    def settle(self) -> None:
        if self._dead > _DEAD_SHARE * self._rows:
            self.handle.execute("VACUUM ANALYZE points")
            self._dead = 0

    def effort(self, k: int) -> Effort:
        return Effort("ef_search", min(k, _MOST_EF_SEARCH), _MOST_EF_SEARCH)

    def configure(self, k: int, mode: Mode, params: Params) -> Params:
        self.settings = params
        self._apply_settings()
        return params

    def _apply_settings(self) -> None:
        if not self.settings:
            return
        settings = {
            "hnsw.ef_search": str(self.settings["ef_search"]),
            "hnsw.iterative_scan": self.settings["iterative_scan"],
            # An iterative scan would otherwise give up after 20,000 rows, or 4 MB.
            "hnsw.max_scan_tuples": "2000000000",
            "hnsw.scan_mem_multiplier": "16",
            "enable_indexscan": "on" if self.settings.get("enable_indexscan", True) else "off",
            # The best plan for a rare value is not the best for a common one.
            "plan_cache_mode": "force_custom_plan" if self.is_list else "auto",
            "max_parallel_workers_per_gather": str(self.context.threads - 1),
            "jit": "off",
        }
        for name, value in settings.items():
            self.handle.execute("SELECT set_config(%s, %s, false)", [name, value], prepare=False)
        self.handle.execute("DISCARD PLANS")

    def match_one(self, query: Any, k: int, wanted: Wanted) -> Any:
        found = self.handle.execute(f"{self._query}{k:d}", _values(query, wanted), prepare=True, binary=True)
        rows = found.fetchall()
        return lambda: [row[0] for row in rows]

    def plan(self, queries: Any, k: int, wanted: Sequence[Wanted]) -> str:
        plans = []
        for query, own in zip(queries, wanted, strict=True):
            found = self.handle.execute(f"EXPLAIN (FORMAT JSON) {self._query}{k:d}", _values(query, own), prepare=False)
            text = json.dumps(found.fetchone())
            plans.append(next((words for index, words in _PLANS.items() if index in text), "a scan"))
        return as_shares(plans)

    def index_bytes(self) -> int:
        return int(self.handle.execute("SELECT pg_total_relation_size('points')").fetchone()[0])

    def close(self) -> None:
        if self.handle:
            self.handle.close()
        super().close()


def _values(query: Any, wanted: Wanted) -> list[Any]:
    return [*(list(own) if type(own) is tuple else own for own in wanted), query]
