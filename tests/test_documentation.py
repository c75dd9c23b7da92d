"""The examples in the README, the manual and the docstrings run as written."""

import doctest
import inspect
import re
from pathlib import Path

import pytest

import sklearn_randla as rl

ROOT = Path(__file__).parents[1]
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (rl, rl.linalg, rl.datasets, rl.decomposition, rl.model_selection, rl.onnx)
    for name in module.__all__
    if callable(getattr(module, name))
}


def run(text, name):
    test = doctest.DocTestParser().get_doctest(text, {}, name, name, 0)
    assert (
        doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
        .run(test)
        .failed
        == 0
    )


@pytest.mark.parametrize("name", PUBLIC)
def test_docstrings_run_and_give_every_parameter_a_type(name):
    text = inspect.getdoc(PUBLIC[name])
    run(text, name)
    typed = {line.split(" : ")[0] for line in text.splitlines() if " : " in line}
    assert set(inspect.signature(PUBLIC[name]).parameters) <= typed


PAGES = [*ROOT.glob("doc/*.rst"), *ROOT.glob("doc/methods/*.rst")]


@pytest.mark.parametrize("page", sorted(str(path.relative_to(ROOT)) for path in PAGES))
def test_pages_run(page):
    run((ROOT / page).read_text(), page)


def test_the_readme_runs_and_both_libraries_keep_the_same_variance(capsys):
    exec("".join(re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S)), {})
    theirs, ours, best = capsys.readouterr().out.splitlines()
    assert theirs.split()[-1] == ours.split()[-1] and best == "{'pca__n_components': 40}"
