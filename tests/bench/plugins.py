"""Indexes and distances as a user would write them, some faulty on purpose. Copied beside each test's config."""

import ctypes
import os
import resource
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np

from cakes_bench.algorithms import Adapter

HERE = Path(__file__).parent


class Scan:
    """Written for ann-benchmarks."""

    def __init__(self, metric, tag="scan"):
        self.metric, self.tag, self.share = metric, tag, 1

    def fit(self, points):
        with (HERE / "builds.log").open("a") as log:
            print(self.tag, file=log)
        print("chatter on stdout")
        if self.metric == "angular":
            points /= np.linalg.norm(points, axis=1, keepdims=True)
        self.points = points

    def set_query_arguments(self, share):
        self.share = share

    def query(self, query, k):
        seen = self.points[: int(self.share * len(self.points))].astype(np.float64)
        return np.argsort(np.linalg.norm(seen - query, axis=1))[:k]


class Batched(Scan):
    def batch_query(self, queries, k):
        self.results = [self.query(query, k)[:-1] for query in queries]

    def get_batch_results(self):
        return self.results


class Stuck(Scan):
    """Hangs, holding the GIL and with a child process, unless a file named `unstick` exists."""

    def fit(self, points):
        if not (HERE / "unstick").exists():
            child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(300)"])
            (HERE / "stuck.pids").write_text(f"{os.getpid()} {child.pid}")
            ctypes.PyDLL(None).sleep(300)
        super().fit(points)


class Faulty(Scan):
    def __init__(self, metric, fault):
        super().__init__(metric, fault)

    def fit(self, points):
        if self.tag == "crash":
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            os.abort()
        if self.tag == "exit":
            sys.exit("licence expired")
        if self.tag == "flood":
            self.hoard = np.ones(700_000_000, np.uint8)
            ctypes.PyDLL(None).sleep(300)
        if self.tag == "allocation":
            np.empty(1 << 60, np.uint8)
        if self.tag == "warning":
            warnings.warn("mind the gap", stacklevel=1)
            return super().fit(points)
        raise KeyError("no such thing")


class OneNeighbour(Adapter):
    def build(self, points):
        self.points = points

    def search_one(self, query, k):
        return [np.linalg.norm(self.points - query, axis=1).argmin()]


def taxicab(a, b):
    return float(np.abs(a.astype(np.float64) - b).sum())


class First:
    def fit(self, points):
        pass

    def query(self, query, k):
        return range(k)
