"""
Dropping collinear measurements
===============================

In scikit-learn's breast cancer table, radius, perimeter and area say nearly the same. The filter
keeps columns that the others cannot predict well, and knows how to rebuild the rest.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_breast_cancer

from sklearn_randla import CollinearityFilter

data = load_breast_cancer()
before = CollinearityFilter(np.inf).fit(data.data)
after = CollinearityFilter(10).fit(data.data)
rebuilt = after.inverse_transform(after.transform(data.data))
first = after.dropped_[0]
fit = np.corrcoef(rebuilt[:, first], data.data[:, first])[0, 1] ** 2
print(f"The first to go is {data.feature_names[first]}. The kept ones explain {fit:.0%} of it.")

_, ax = plt.subplots(figsize=(7, 6.5), layout="constrained")
ax.barh(data.feature_names, before.vif_, log=True, color="lightgray", label="among all 30")
ax.barh(data.feature_names[after.get_support()], after.vif_, label="among those kept")
ax.axvline(10, color="black", linestyle="dashed")
ax.set(xlabel="Variance inflation factor", xlim=(1, None), ylim=(30, -1))
ax.legend()
plt.show()
