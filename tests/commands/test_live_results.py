"""`tables` and `report` on a folder that a run is writing."""

import threading
from pathlib import Path

from cakes_bench.common.files import write_atomically
from cakes_bench.results import store
from cakes_bench.results.record import JobRecord
from cakes_bench.results.schema import TABLES, read_run, read_table
from cakes_bench.results.variants import Variant

STORED = Path(__file__).parents[1] / "report" / "v1"


def test_the_folder_can_be_read_after_every_write(cli, monkeypatch):
    about = read_run(STORED)["experiments"]["small"]
    tables = {table: read_table(STORED, table).select(*TABLES[table]) for table in TABLES}
    algorithms = tables["search"]["algorithm"].unique(maintain_order=True)[:2]
    rows = [{name: table.filter(algorithm=each).to_dicts() for name, table in tables.items()} for each in algorithms]
    printed = []

    def write_and_read(path, content):
        write_atomically(path, content)
        if Path("out/search.parquet").exists():
            printed.append(cli("tables out --format csv").stdout)

    monkeypatch.setattr(store, "write_atomically", write_and_read)
    for experiment, count in (("small", 1), ("small", 2), ("other", 1)):
        store.ResultStore(Path("out"), experiment, [Variant()], lambda: None).publish(
            [JobRecord(rows=own) for own in rows[:count]], {Variant(): about}
        )
    assert len(printed) == 1 + 2 * (len(TABLES) + 1)
    assert algorithms[1] not in printed[0]
    assert algorithms[1] in printed[-1]


def test_a_table_that_is_being_replaced_is_read_as_one_version(tmp_path):
    table, versions, stop = read_table(STORED, "search"), [], threading.Event()
    for rows in (table.head(1), table):
        rows.write_parquet(tmp_path / "search.parquet")
        versions.append((tmp_path / "search.parquet").read_bytes())

    def replace_for_ever():
        while not stop.is_set():
            versions.reverse()
            (tmp_path / "next").write_bytes(versions[0])
            (tmp_path / "next").replace(tmp_path / "search.parquet")

    (writer := threading.Thread(target=replace_for_ever)).start()
    try:
        counts = {len(read_table(tmp_path, "search")) for _ in range(50)}
    finally:
        stop.set()
        writer.join()
    assert counts <= {1, len(table)}
