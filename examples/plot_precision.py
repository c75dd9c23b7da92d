"""
Narrow number formats on a large table
======================================

``MixedPrecisionLowRank`` gains where a fit needs many products with a large dense matrix: here, a
generated one whose singular values fall slowly, with eight steps. The error stays that of float32.
A format that the CPU lacks (see ``show_versions()``) is emulated, in more time than float32.
"""

from functools import partial
from timeit import repeat

import matplotlib.pyplot as plt
import numpy as np

from sklearn_randla import MixedPrecisionLowRank

rng = np.random.default_rng(0)
X = rng.standard_normal((30_000, 3000), "float32")
X *= rng.permutation(np.arange(1, 3001, dtype="float32") ** -0.4)

_, ax = plt.subplots(figsize=(7, 2.6), layout="constrained")
for precision in ("float32", "int16", "auto"):
    model = MixedPrecisionLowRank(50, precision=precision, n_iter=8, random_state=0)
    seconds = min(repeat(partial(model.fit, X), number=1, repeat=2))
    bar = ax.barh(f"auto: {model.precision_}" if precision == "auto" else precision, seconds)
    ax.bar_label(bar, [f"error {model.relative_error_:.5f}"], label_type="center", color="white")
ax.set(xlabel="Seconds")
ax.invert_yaxis()
plt.show()
