"""scikit-learn's searches without the work that their candidates share, and a scorer of ranks."""

from ._press import press_score
from ._search import GridSearchCV, RandomizedSearchCV

__all__ = ["GridSearchCV", "RandomizedSearchCV", "press_score"]

# Pickles name the public place of a class, which leaves the private layout free to change.
for _name in __all__:
    globals()[_name].__module__ = __name__
del _name
