"""
A low but unknown rank
======================

``QuicSVD`` grows its basis from the rows themselves, and stops when they are spanned. That wins on
data of exactly low rank, such as these generated matrices. On noisy data, take ``RandomizedSVD``.
"""

from functools import partial
from timeit import repeat

import matplotlib.pyplot as plt

from sklearn_randla import QuicSVD, RandomizedSVD
from sklearn_randla.datasets import make_low_rank

ranks, seconds = [10, 30, 100, 200], {QuicSVD: [], RandomizedSVD: []}
for rank in ranks:
    X = make_low_rank(4000, 3000, rank, random_state=0)
    for kind, times in seconds.items():
        model = kind(tol=1e-6, random_state=0)
        times.append(min(repeat(partial(model.fit, X), number=1, repeat=2)))
        print(f"{kind.__name__} finds rank {model.n_components_} of {rank}")

_, ax = plt.subplots(layout="constrained")
for kind, times in seconds.items():
    ax.plot(ranks, times, "o-", label=kind.__name__)
ax.set(xlabel="True rank", ylabel="Seconds", ylim=(0, None))
ax.legend()
plt.show()
