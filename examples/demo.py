"""
Selecting pixels in a pipeline
==============================

A grid search over the rank and the oversampling finds the pixels of the digits that a
classifier needs. ``make demo`` runs this.
"""

from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from sklearn.pipeline import Pipeline
from sklearn.svm import SVC

from sklearn_randla import RandomizedPivotedQR, show_versions
from sklearn_randla.model_selection import GridSearchCV

X_train, X_test, y_train, y_test = train_test_split(*load_digits(return_X_y=True), random_state=0)
pipeline = Pipeline([("select", RandomizedPivotedQR(random_state=0)), ("classify", SVC())])
grid = {"select__n_components": [8, 16, 32], "select__n_oversamples": [0, 10]}
search = GridSearchCV(pipeline, grid).fit(X_train, y_train)

print("parameters:", search.best_params_)
print(f"test accuracy: {search.score(X_test, y_test):.3f}")
print(f"relative error: {search.best_estimator_['select'].relative_error_:.3f}")
show_versions()
