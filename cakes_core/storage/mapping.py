"""A file mapped for reading, and advice to the system on how it will be read."""

import mmap
from typing import BinaryIO

import numpy as np

from cakes_core.storage.blocks import Block


class Mapping:
    """A file that is mapped read-only, since a system may refuse a copy-on-write mapping larger than its memory.

    NumPy is told that the memory is writable, as the kernels were compiled for that type. No kernel writes to it.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._map = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        self._address = np.frombuffer(self._map, np.uint8).ctypes.data
        self.__array_interface__ = {
            "version": 3,
            "shape": (len(self._map),),
            "typestr": "|u1",
            "data": (self._address, False),
        }

    def content(self) -> Block:
        return np.asarray(self)

    def advise(self, block: Block, is_scattered: bool) -> None:
        """Tell the system whether reads of a block will be scattered. By default it fetches megabytes around each."""
        start = block.ctypes.data - self._address
        lead = start % mmap.PAGESIZE
        self._map.madvise(mmap.MADV_RANDOM if is_scattered else mmap.MADV_NORMAL, start - lead, lead + len(block))
