"""Plain writers for the binary formats, made from their specifications."""

import io
import struct

import h5py
import numpy as np
import polars as pl


def vecs(rows):
    return b"".join(struct.pack("<i", len(row)) + row.tobytes() for row in rows)


def big_ann(rows):
    return struct.pack("<II", *rows.shape) + rows.tobytes()


def idx(rows):
    code = {"uint8": 0x08, "int16": 0x0B, "float32": 0x0D}[rows.dtype.name]
    body = rows.astype(rows.dtype.newbyteorder(">")).tobytes()
    return bytes([0, 0, code, rows.ndim]) + struct.pack(f">{rows.ndim}I", *rows.shape) + body


def npy(rows):
    buffer = io.BytesIO()
    np.save(buffer, rows)
    return buffer.getvalue()


def hdf5(train=None, attrs=(), **arrays):
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.attrs.update(attrs)
        file.update(arrays if train is None else {"train": train, **arrays})
    return buffer.getvalue()


def parquet(rows):
    buffer = io.BytesIO()
    (rows if isinstance(rows, pl.DataFrame) else pl.DataFrame({"vector": rows})).write_parquet(buffer)
    return buffer.getvalue()


# A file name, its writer and the type of its values.
BINARY_FORMATS = [
    ("a.fvecs", vecs, "float32"),
    ("a.ivecs", vecs, "int32"),
    ("a.bvecs", vecs, "uint8"),
    ("a.fbin", big_ann, "float32"),
    ("a.u8bin", big_ann, "uint8"),
    ("a.i8bin", big_ann, "int8"),
    ("a-idx2-ubyte", idx, "uint8"),
    ("a.idx", idx, "float32"),
    ("a.npy", npy, "float64"),
    ("a.hdf5", hdf5, "float32"),
    ("a.parquet", parquet, "float32"),
]


def sample_rows(dtype):
    return np.random.default_rng(0).uniform(0, 100, (7, 5)).astype(dtype)
