import os

# Both are read when SciPy and matplotlib are first imported.
os.environ.setdefault("SCIPY_ARRAY_API", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest

pytest.register_assert_rewrite("tests.truth")
import sklearn
from hypothesis import HealthCheck, Phase, settings

from sklearn_randla._backends import machine
from sklearn_randla._drivers.svd.plan import plan

from .cuda import stand_in
from .tables import BACKENDS, SVDS, TRANSFORMERS

settings.register_profile(
    "quick",
    max_examples=int(os.environ.get("HYPOTHESIS_EXAMPLES", "25")),
    derandomize=True,
    database=None,
    phases=[Phase.generate],
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


def pytest_collection_modifyitems(config, items):
    if "large" not in config.getoption("markexpr"):
        items[:] = [item for item in items if not item.get_closest_marker("large")]


@pytest.fixture(autouse=True)
def fresh_plans():
    """Tests change the costs that plans are made from."""
    plan.cache_clear()


@pytest.fixture
def used(monkeypatch):
    """The names of the solvers that were tried, in order."""
    names = []

    class Recording(list):
        def __iter__(self):
            for attempt in super().__iter__():
                names.append(attempt.solver.name)
                yield attempt

    monkeypatch.setattr("sklearn_randla._drivers.svd.search.plan", lambda *a: Recording(plan(*a)))
    return names


@pytest.fixture(params=list(TRANSFORMERS))
def make(request):
    """The constructor of each transformer in turn."""
    return TRANSFORMERS[request.param]


@pytest.fixture(params=list(SVDS))
def make_svd(request):
    return SVDS[request.param]


@pytest.fixture(
    params=[pytest.param(name, marks=[pytest.mark.gpu] * (name == "cupy")) for name in BACKENDS]
)
def to_backend(request):
    """Moves a NumPy array to each backend in turn."""
    dispatch = request.param not in ("numpy", "cupy", "cupy-stand-in")
    with sklearn.config_context(array_api_dispatch=dispatch):
        yield BACKENDS[request.param](request)


@pytest.fixture(params=machine.instruction_sets())
def instruction_set(request, monkeypatch):
    monkeypatch.setenv("SKLEARN_RANDLA_ISA", request.param)
    return request.param


@pytest.fixture(scope="session")
def kernel_cache(tmp_path_factory):
    return stand_in.KernelCache(tmp_path_factory.mktemp("kernels"))


@pytest.fixture
def fake_cupy(monkeypatch, kernel_cache):
    with stand_in.installed(monkeypatch, kernel_cache) as cupy:
        yield cupy
