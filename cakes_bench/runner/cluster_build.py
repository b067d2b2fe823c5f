"""Building an index's parts on Dask workers. Points go to them, and records come back, through the draft's folder."""

import pickle
import threading
import uuid
from collections import Counter, deque
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from distributed import Future

from cakes_bench.runner.scheduler import Workers, own_threads
from cakes_core.parts.part import Precedents
from cakes_core.storage.blocks import Document
from cakes_core.storage.draft import Draft, write_spare
from cakes_core.streaming import Order, build_part

_PARTS_PER_WORKER = 2  # one to build, and one in wait

# In each worker's process: the limit on memory is for one part.
_one_at_a_time = threading.Lock()


class _Sent(NamedTuple):
    worker: str
    order_file: Path
    future: "Future[tuple[str, tuple[Document, Precedents]]]"


def build_on(workers: Workers, orders: Iterator[Order], draft: Draft) -> Iterator[Document]:
    """The parts, in the order given."""
    sent, precedents = deque[_Sent](), Precedents()

    def collect() -> Document:
        _, order_file, future = sent.popleft()
        entry, raced = workers.result(future)[1]
        precedents.update(raced)
        order_file.unlink()
        return entry

    for order in orders:
        order_file = draft.spare_file()
        with order_file.open("wb") as file:
            pickle.dump(order, file, pickle.HIGHEST_PROTOCOL)
        order.cut.give_points()  # before the next are gathered
        while sent and (sent[0].future.done() or len(sent) >= _PARTS_PER_WORKER * len(workers.present())):
            yield collect()
        worker = min(workers.present(), key=Counter(one.worker for one in sent).__getitem__)
        sent.append(_Sent(worker, order_file, workers.send(worker, _build, order_file, dict(precedents))))
    while sent:
        yield collect()


def _build(order_file: Path, precedents: Precedents) -> tuple[Document, Precedents]:
    with _one_at_a_time:
        with order_file.open("rb") as file:
            order: Order = pickle.load(file)
        recipe = order.recipe._replace(threads=order.recipe.threads or own_threads())
        entry = build_part(order._replace(recipe=recipe), precedents)
        # A new name for each attempt, since a worker that was given up for lost may still be writing.
        return write_spare(order_file.with_stem(uuid.uuid4().hex), entry), precedents
