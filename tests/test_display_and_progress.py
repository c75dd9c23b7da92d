import numpy as np
import pytest
import sklearn
from matplotlib import pyplot
from numpy.testing import assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

import sklearn_randla as rl

from .truth import assert_sound, decaying

X = decaying()
with_callbacks = pytest.mark.skipif(
    not hasattr(rl.RandomizedSVD, "set_callbacks"),
    reason=f"scikit-learn {sklearn.__version__} has no callbacks",
)


def test_curves_share_an_axis_and_tolerances_are_marked():
    svd = rl.RandomizedSVD(tol=0.01).fit(X)
    pipeline = make_pipeline(rl.RandomizedPivotedQR(0.99), Ridge()).fit(X, X[:, 0])
    first = rl.ErrorCurveDisplay.from_estimator({"SVD": svd, "QR": pipeline})
    second = rl.ErrorCurveDisplay.from_estimator(
        rl.QuicSVD(tol=0.01).fit(X), ax=first.ax_, color="red"
    )
    assert_array_equal(
        first.lines_[0].get_xydata().T, [np.arange(svd.n_components_) + 1, svd.error_curve_]
    )
    labels = [text.get_text() for text in second.ax_.get_legend().get_texts()]
    assert labels == ["SVD", "QR", "tol = 0.01", "tol = 0.1", "QuicSVD"]
    assert second.lines_[0].get_color() == "red" and second.ax_.get_yscale() == "log"
    pyplot.close(first.figure_)


def test_the_display_refuses_what_it_cannot_draw():
    with pytest.raises(NotFittedError):
        rl.ErrorCurveDisplay.from_estimator(rl.QuicSVD())
    with pytest.raises(TypeError, match="Ridge"):
        rl.ErrorCurveDisplay.from_estimator(Ridge())
    with pytest.raises(ValueError, match="2 names for 1"):
        rl.ErrorCurveDisplay.from_estimator(rl.QuicSVD(2).fit(X), name=["a", "b"])


class Recorder:
    def __init__(self, stop=False):
        self.events, self.stop = [], stop

    def setup(self, estimator, context):
        self.events.append("setup")

    def on_fit_task_begin(self, estimator, context):
        self.events.append(f"begin {context.task_name}")

    def on_fit_task_end(self, estimator, context):
        self.events.append(f"end {context.task_name}")
        return self.stop

    def teardown(self, estimator, context):
        self.events.append("teardown")


@with_callbacks
def test_callbacks_see_every_fit_and_change_nothing(make):
    recorder = Recorder()
    assert_array_equal(
        make(20).set_callbacks(recorder).fit(X).components_, make(20).fit(X).components_
    )
    assert recorder.events[:2] + recorder.events[-2:] == [
        "setup",
        "begin fit",
        "end fit",
        "teardown",
    ]
    assert (
        sum(event.startswith("begin") - event.startswith("end") for event in recorder.events) == 0
    )


@with_callbacks
@pytest.mark.parametrize(("stop", "steps"), [(False, 6), (True, 1)])
def test_a_callback_counts_and_can_stop_the_iteration(stop, steps):
    recorder = Recorder(stop)
    assert_sound(rl.RandomizedSVD(5, solver="subspace", n_iter=5).set_callbacks(recorder).fit(X), X)
    assert recorder.events.count("end power step") == steps + 1


@with_callbacks
def test_the_progress_bar(capsys):
    from sklearn.callback import ProgressBar

    rl.RandomizedPivotedQR(50).set_callbacks(ProgressBar()).fit(X)
    assert "block of pivots" in capsys.readouterr().out
