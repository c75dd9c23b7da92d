"""
PCA of sparse text
==================

Centring is implicit, so a TF-IDF matrix stays sparse. The documents are generated: each
mixes words of one topic with words that all topics share.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.pipeline import make_pipeline

from sklearn_randla import RandomizedPivotedQR, RandomizedSVD

TOPICS = {
    "cooking": "oven flour simmer garlic recipe butter knead broth",
    "sailing": "keel harbour tide mast anchor rudder breeze hull",
    "algebra": "matrix pivot rank vector basis kernel norm trace",
}
rng = np.random.default_rng(0)
labels = rng.choice(list(TOPICS), 1500)
documents = [
    " ".join(
        [*rng.choice(TOPICS[topic].split(), 6), *(f"word{i}" for i in rng.integers(5000, size=20))]
    )
    for topic in labels
]

points = make_pipeline(
    TfidfVectorizer(), RandomizedSVD(2, center=True, random_state=0)
).fit_transform(documents)
for topic in TOPICS:
    plt.scatter(*points[labels == topic].T, s=6, label=topic)
plt.gca().set(xlabel="First component", ylabel="Second component")
plt.legend()
plt.show()

# %%
# A selector gives words instead of mixtures of them.
selector = make_pipeline(TfidfVectorizer(), RandomizedPivotedQR(6, random_state=0))
print(selector.fit(documents).get_feature_names_out())
