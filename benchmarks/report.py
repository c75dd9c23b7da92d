"""Runs the cases on AVX2 and on the widest set, and writes the manual's page and README's table.

A run that was interrupted goes on where it stopped, unless the code has changed since.
"""

import hashlib
import platform
import re
from importlib.metadata import version
from pathlib import Path
from string import Template

from sklearn_randla._backends import machine

from .data import cpu_description
from .figures import Figure, on_instruction_set
from .harness import CASES
from .pictures import SET_NAMES, draw_grid, draw_headlines
from .tables import number, table

ROOT = Path(__file__).parents[1]
_PICTURES = ROOT / "doc" / "pictures"
_SECTIONS = {
    "The drop-in PCA": (
        "pca-randomized pca-exact pca-tall pca-small pca-images pca-counts pca-text grid"
    ),
    "Searching": "search-images search-text search-unshared",
    "Randomized SVD": "svd-dense svd-sparse",
    "Mixed precision": "mixed-pca mixed-images mixed-paper mixed-integers",
    "QUIC-SVD": "quic-paper quic-images",
    "Tall-skinny SVD, Dask and streams": "tall-dask tall-dask-images tall-stream",
    "Scaling": "scale-cost scale-counts scale-backed",
    "Pivoted QR": "qr-full qr-economic qr-quality",
    "Choosing rows and columns": "rbrp-rows rbrp-columns selection-cost rbrp-mixture",
    "The samplers": "sampler-images sampler-small sampler-text sampler-time",
    "Kernels": "kernels",
}
_UNTIMED = ["sampler-images", "sampler-small", "sampler-text", "qr-quality", "rbrp-mixture"]
# On the widest set alone, to keep the run short. `kernels` goes through the sets itself.
_ONCE = [
    *_UNTIMED,
    *("kernels", "quic-paper", "quic-images", "tall-dask-images", "tall-stream", "scale-counts"),
    *("search-images", "search-text", "search-unshared"),
]
# What was run, its case, and the start of our label and of the peer's name there.
_HEADLINES = [
    ("`PCA(50)` of 50000 x 2000 float32", "pca-randomized", "50000 x 2000", "PCA"),
    ("`PCA(50)` of sparse counts, exact", "pca-counts", "", "PCA"),
    ("`PCA(0.95)` of 2000 x 2000, exact", "pca-exact", "2000 x", "PCA"),
    ("`PCA(10)` of 1797 x 64, exact", "pca-small", "1797", "PCA"),
    (
        "`MixedPrecisionLowRank(50, center=True)` of 50000 x 2000 float32",
        "mixed-pca",
        "float32",
        "PCA",
    ),
    ("`RandomizedSVD(100)` of 10000 x 5000", "svd-dense", "", "TruncatedSVD"),
    ("`RandomizedSVD(100)` of sparse text", "svd-sparse", "center=False", "TruncatedSVD"),
    ("`TallSkinnySVD().fit` of 100000 x 500 on Dask", "tall-dask", "TallSkinnySVD", "dask"),
    ("`pivoted_qr` of 4000 x 4000, both sides without Q", "qr-full", "4000 float64", "scipy"),
    ("`interpolative` of 200 rows of Fashion-MNIST", "rbrp-rows", "n_oversamples=0", "scipy"),
]
_PRESENTATION = ("report.py", "tables.py", "pictures.py", "page.rst")


def _versions() -> str:
    return ", ".join(f"{name} {version(name)}" for name in ("NumPy", "SciPy", "scikit-learn"))


def _digest() -> str:
    """Of the machine, the peers, the code that is measured and the code that measures it."""
    digest = hashlib.sha256((cpu_description("model name") + _versions()).encode())
    for folder in ("sklearn_randla", "_native", "benchmarks"):
        for path in sorted((ROOT / folder).rglob("*.*")):
            if path.suffix != ".pyc" and path.name not in _PRESENTATION:
                digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def _measured(name: str, instruction_set: str, folder: Path, options: list[str]) -> list[Figure]:
    path = folder / f"{name}.{instruction_set}"
    if not path.exists():
        print(f"\n{name} on {instruction_set}", flush=True)
        lines = []
        for figure in on_instruction_set(instruction_set, __package__, name, "--encoded", *options):
            print(f"  {figure}", flush=True)
            lines.append(figure.encoded())
        path.write_text("\n".join(lines))
    return [Figure.decoded(line) for line in path.read_text().splitlines()]


def _sections(results: dict[str, list[Figure]], sets: list[str]) -> str:
    parts = []
    for title, names in _SECTIONS.items():
        parts.append(f"{title}\n{'-' * len(title)}\n")
        for name in names.split():
            about = " ".join((CASES["cpu"][name].__doc__ or "").split())
            parts.append(table(f"`{name}`: {about}.", results[name]))
            if name == "grid":
                parts += [
                    f".. image:: pictures/grid-{it}.png\n   :alt: The ratios on {SET_NAMES[it]}\n"
                    for it in sets
                ]
    return "\n".join(parts)


def _fill_readme(name: str, text: str) -> None:
    path, place = ROOT / "README.md", f"(<!-- {name} -->).*(<!-- end of {name} -->)"
    path.write_text(re.sub(place, lambda it: it[1] + text + it[2], path.read_text(), flags=re.S))


def _write_headlines(results: dict[str, list[Figure]], sets: list[str], hardware: str) -> None:
    labels, ratios = [], {name: [] for name in sets}
    lines = [
        f"On {hardware}:\n",
        f"| Ours | Peer, with its default solver | {' | '.join(map(SET_NAMES.get, sets))} |",
        "| --- " * (2 + len(sets)) + "|",
    ]
    for what, name, label, peer in _HEADLINES:
        found = [
            it for it in results[name] if it.label.startswith(label) and it.peer.startswith(peer)
        ]
        for figure in found:
            ratios[figure.instruction_set].append(figure.ratio)
        shown = " | ".join(f"{number(figure.ratio or 0)}x" for figure in found)
        lines.append(f"| {what} | {found[0].peer} | {shown} |")
        labels.append(f"{what.replace('`', '')}\nagainst {found[0].peer}")
    draw_headlines(labels, ratios, _PICTURES / "headlines.png")
    _fill_readme("figures", "\n" + "\n".join(lines) + "\n\n")
    gain, name = ratios[sets[0]][0], SET_NAMES[sets[0]]
    _fill_readme("gain", f"{_HEADLINES[0][0]} is {gain:.1f} times as fast on {name}.")


def write_report(repeat: int, threads: int) -> None:
    available = machine.instruction_sets()
    sets = [name for name in available if name in ("avx2", available[-1])]
    folder = ROOT / "build" / "benchmarks" / f"{_digest()}-{repeat}-{threads}"
    folder.mkdir(parents=True, exist_ok=True)
    options = [f"--repeat={repeat}", f"--threads={threads}"]
    results = {
        name: [
            figure
            for each in (sets[-1:] if name in _ONCE else sets)
            for figure in _measured(name, each, folder, options)
        ]
        for name in dict.fromkeys(_UNTIMED + " ".join(_SECTIONS.values()).split())
    }
    hardware = f"{threads} threads of an {cpu_description('model name') or platform.machine()}"
    page = Template(Path(__file__).with_name("page.rst").read_text()).substitute(
        hardware=hardware,
        versions=_versions(),
        repeat=repeat,
        sections=_sections(results, sets),
    )
    (ROOT / "doc" / "benchmarks.rst").write_text(page.rstrip() + "\n")
    _write_headlines(results, sets, hardware)
    for picture in _PICTURES.glob("grid-*.png"):  # another machine may have had other sets
        picture.unlink()
    for name in sets:
        draw_grid([it for it in results["grid"] if it.instruction_set == name], _PICTURES)
