"""Bounding the memory that some work takes."""

import tracemalloc


def assert_peak_below(limit, work):
    """Returns what `work` does. It gets a second try, since tracemalloc sees the whole process.

    Python now and then rebuilds its table of interned strings, which takes megabytes, at whatever line makes a `Path`.
    """
    peaks = []
    while len(peaks) < 2:
        tracemalloc.start()
        try:
            result = work()
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
        if peaks[-1] < limit:
            return result
    raise AssertionError(f"the peaks were {peaks} bytes, against a limit of {limit:.0f}")
