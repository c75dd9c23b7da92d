"""The examples in the README, the manual and the docstrings run as written."""

import doctest
import inspect
from pathlib import Path

import pytest

import sklearn_randla as rl

ROOT = Path(__file__).parents[1]
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (rl, rl.linalg, rl.datasets, rl.decomposition, rl.model_selection)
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


PAGES = [ROOT / "README.md", *ROOT.glob("doc/*.rst"), *ROOT.glob("doc/methods/*.rst")]


@pytest.mark.parametrize("page", sorted(str(path.relative_to(ROOT)) for path in PAGES))
def test_pages_run(page):
    run((ROOT / page).read_text().replace("```", ""), page)
