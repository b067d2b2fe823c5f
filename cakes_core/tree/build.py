"""Building the tree on several threads."""

import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.arrays import map_runs, places_in
from cakes_core.common.parallel import map_pieces, run_spawning
from cakes_core.jit import kernel, pin
from cakes_core.spaces.base import Space
from cakes_core.tree.layout import CLUSTER, NO_CHILD, ROOT, SPLIT, Tree
from cakes_core.tree.partition import (
    DONE,
    STACK_DEPTH,
    Criteria,
    Draft,
    first_stage,
    grow_tree,
    measure_parts,
    next_stage,
)

# How many points a task partitions, over all its levels, before it hands the rest back to be shared out.
_LARGEST_TASK = 400_000
_DISTANCES_PER_POINT = 3  # At each level of the tree: from the centre, and from each pole.
_TASKS_PER_THREAD, _SMALLEST_BRANCH = 4, 32
_SECONDS_PER_PIECE = 2e-5  # A shorter piece of a stage is not worth handing to another thread.

_Task = list[int]  # A cluster's number, and its depth.


def build_tree(space: Space, criteria: Criteria, threads: int) -> Tree:
    """Cluster the points. The tree's `ids` are the order that the space must then be put in."""
    builder = _Builder(space, criteria, threads)
    run_spawning(builder.grow, [ROOT, 0], threads if space.cardinality() > _SMALLEST_BRANCH else 1)
    return _finish(builder.draft, criteria.balanced, threads)


def compile_shared_stages(space: Space, criteria: Criteria) -> None:
    _Builder(space, criteria, 1).split_together(ROOT, 0)


class _Builder:
    def __init__(self, space: Space, criteria: Criteria, threads: int) -> None:
        count = space.cardinality()
        self.draft = Draft(
            clusters=np.zeros(2 * count - 1, CLUSTER),
            splits=np.zeros(count - 1, SPLIT),
            ids=np.arange(count, dtype=np.int32),
            distances=np.empty(count),
            keys=np.empty(count),
            spare=np.empty(count, np.int32),
        )
        self._sizes, self._lefts = self.draft.clusters["cardinality"], self.draft.clusters["left"]
        self._sizes[ROOT] = count
        self._space, self._pinned_space, self._pinned_draft = space, pin(space), pin(self.draft)
        self._criteria = criteria._replace(min_radius=space.to_metric(None, criteria.min_radius))
        self._threads, self._own = threads, threading.local()
        self._budget = min(_LARGEST_TASK, space.affordable_distances() // _DISTANCES_PER_POINT + 1)
        self._shortest_piece = int(_SECONDS_PER_PIECE / max(space.seconds_per_distance(), 1e-9)) + 1
        # While the clusters are too few to go round, each is shared, or at least hands back its children at once.
        self._largest_unshared = count if threads == 1 else max(count // threads, 4 * self._shortest_piece)
        self._largest_branch = count if threads == 1 else max(count // (_TASKS_PER_THREAD * threads), _SMALLEST_BRANCH)

    def grow(self, task: _Task) -> list[_Task]:
        if (size := self._sizes[task[0]]) > self._largest_unshared:
            return self.split_together(*task)
        stack, budget = np.empty((STACK_DEPTH, 2), np.int64), 1 if size > self._largest_branch else self._budget
        stack[0] = task
        height = grow_tree(self._pinned_space, self._probes(), self._pinned_draft, self._criteria, stack, budget)
        tasks: list[_Task] = stack[:height].tolist()
        return tasks

    def split_together(self, number: int, depth: int) -> list[_Task]:
        def measure(piece: slice) -> None:
            measure_parts(
                self._pinned_space, self._probes(), self._pinned_draft, number, stage, piece.start, piece.stop
            )

        stage, size = first_stage(self._pinned_draft, number, self._criteria.seed), int(self._sizes[number])
        threads = min(self._threads, size // self._shortest_piece + 1)
        pieces = size // self._space.affordable_distances() + 1
        while stage[0] != DONE:
            map_pieces(measure, stage[1], -(-stage[1] // pieces), threads)
            stage = next_stage(self._pinned_draft, number, depth, self._criteria, stage)
        left = int(self._lefts[number])
        return [] if left == NO_CHILD else [[left, depth + 1], [left + 1, depth + 1]]

    def _probes(self) -> Any:
        if not hasattr(self._own, "probes"):
            self._own.probes = self._space.own_probes()
        return self._own.probes


def _finish(draft: Draft, balanced: bool, threads: int) -> Tree:
    """Close the gaps that leaves of several points left, and turn centres and poles from ids into positions."""
    clusters, splits, ids = draft[:3]
    counts = np.cumsum(clusters["cardinality"][1::2] > 0, dtype=np.int32)
    if len(counts) and counts[-1] < len(splits):
        clusters, splits = np.empty(2 * counts[-1] + 1, CLUSTER), np.empty(counts[-1], SPLIT)
    tree, positions = Tree(clusters, splits, ids, balanced), places_in(ids, len(ids), threads)
    pinned = pin(draft), pin(tree)
    map_runs(lambda run: _renumber(*pinned, counts, positions, run.start, run.stop), len(draft.clusters), 1, threads)
    return tree


@kernel
def _renumber(
    draft: Draft, tree: Tree, counts: NDArray[np.int32], positions: NDArray[np.int32], first: int, stop: int
) -> None:
    """Copy a range of the draft's clusters to their places in the tree, which may share the draft's arrays.

    `counts` says how many splits were made, up to each one.
    """
    for number in range(first, stop):
        if draft.clusters[number].cardinality:
            place = 2 * counts[(number - 1) // 2] - number % 2 if number else ROOT
            tree.clusters[place] = draft.clusters[number]
            cluster = tree.clusters[place]
            cluster.center = positions[cluster.center]
            if cluster.left != NO_CHILD:
                old, new = cluster.left // 2, counts[cluster.left // 2] - 1
                tree.splits[new], cluster.left = draft.splits[old], 2 * new + 1
                split = tree.splits[new]
                split.left_pole, split.right_pole = positions[split.left_pole], positions[split.right_pole]
