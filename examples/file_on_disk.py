"""
A file on disk
==============

A memory map, an h5py dataset or a Zarr array is read a block at a time, whatever its
size and dtype. A source that can be read only once goes through ``partial_fit``.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from sklearn_randla import QuicSVD
from sklearn_randla.datasets import make_low_rank

with TemporaryDirectory() as folder:
    path = Path(folder, "rows.npy")
    np.save(path, make_low_rank(40000, 500, 30, dtype="float32", random_state=0))
    X = np.load(path, mmap_mode="r")

    model = QuicSVD(tol=1e-3, random_state=0).fit(X)
    print(f"fit: rank {model.n_components_}, error {model.relative_error_:.1e}")
    print("reduced:", model.transform(X).shape)

    stream = QuicSVD(tol=1e-3, random_state=0)
    for start in range(0, len(X), 5000):
        stream.partial_fit(X[start : start + 5000])
    print(f"partial_fit: rank {stream.n_components_}, error {-stream.score(X):.1e}")
