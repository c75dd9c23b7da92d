"""
Precision against time and error
================================

On a matrix of exactly the rank asked for, all of the error is rounding. A narrow format
is faster only where the hardware has it (see ``show_versions()``); elsewhere it is
emulated, with the same error but in more time than float32.
"""

from functools import partial
from timeit import repeat

import matplotlib.pyplot as plt

from sklearn_randla import MixedPrecisionLowRank
from sklearn_randla.datasets import make_low_rank

X = make_low_rank(3000, 3000, 64, dtype="float32", random_state=0)
settings = [("float32", None)] + [
    (precision, refinement)
    for precision in ("int8", "int16", "bfloat16", "float16")
    for refinement in (None, "split", "residual")
]
names, seconds, errors = [], [], []
for precision, refinement in settings:
    model = MixedPrecisionLowRank(
        64, precision=precision, refinement=refinement, n_iter=0, random_state=0
    )
    seconds.append(min(repeat(partial(model.fit, X), number=1, repeat=2)))
    errors.append(-model.score(X))
    names.append(f"{precision}, {refinement}" if refinement else precision)

figure, (left, right) = plt.subplots(1, 2, sharey=True, figsize=(8, 4), layout="constrained")
left.barh(names, errors, log=True)
left.set(xlabel="Relative error", xlim=(1e-7, None))
left.invert_yaxis()
right.barh(names, seconds)
right.set(xlabel="Seconds")
plt.show()
