"""Renews cases, and writes the manual's page and the README's table from all that are kept."""

import re
from collections import defaultdict
from pathlib import Path
from string import Template

from sklearn_randla._backends import machine

from .harness import CASES
from .pictures import SET_NAMES, draw_grid, draw_headlines
from .results import ROOT, Result
from .tables import number, table

_PICTURES = ROOT / "doc" / "pictures"
_SECTIONS = {
    "The drop-ins": (
        "pca-randomized pca-exact pca-tall pca-small pca-images pca-counts pca-text pca-hashed"
        " pca-transform svd-shapes grid"
    ),
    "Searching": "search-images search-text search-unshared",
    "Real tables": "impute impute-small collinearity incremental",
    "More cores": "cores",
    "Randomized SVD": "svd-dense svd-sparse",
    "Mixed precision": "mixed-rank mixed-pca mixed-images mixed-paper mixed-integers",
    "QUIC-SVD": "quic-rank quic-paper quic-images",
    "Tall-skinny SVD, Dask and streams": "tall-dask tall-dask-images tall-stream",
    "Scaling": "scale-cost scale-counts scale-backed",
    "Pivoted QR": "qr-full qr-economic qr-tall qr-quality",
    "Choosing rows and columns": "rbrp-rows rbrp-columns selection-cost rbrp-mixture",
    "The samplers": "sampler-images sampler-small sampler-text sampler-time",
    "Kernels": "kernels",
}
PUBLISHED = " ".join(_SECTIONS.values()).split()
_REPORT_SECONDS = 25 * 60
# The instruction set does not matter to these, or `kernels` goes through the sets itself.
_ON_ONE_SET = (
    "sampler-images sampler-small sampler-text qr-quality rbrp-mixture kernels impute-small"
)
# What was run, on what, its case, and the start of our label and of the peer's name there.
_HEADLINES = [
    ("`PCA(50)`", "synthetic, 50000 x 2000 float32", "pca-randomized", "50000 x 2000", "PCA"),
    ("`PCA(50)`", "real: Fashion-MNIST, float32", "pca-images", "float32", "PCA"),
    ("`PCA(50)`", "synthetic, tall: 150000 x 512", "pca-tall", "150000", "PCA"),
    ("`PCA(10)`", "synthetic, small: 1797 x 64", "pca-small", "1797", "PCA"),
    ("`PCA(50)`, exact", "synthetic, sparse counts", "pca-counts", "", "PCA"),
    ("`RandomizedSVD(100)`", "real: WordNet, sparse", "svd-sparse", "center=False", "TruncatedSVD"),
    ("`GridSearchCV` over six ranks", "real: Fashion-MNIST", "search-images", "", "GridSearchCV"),
    ("`IncrementalPCA(50)`", "real: Fashion-MNIST", "incremental", "fit", "IncrementalPCA"),
    ("`LowRankImputer`", "real: image patches", "impute", "5000 patches", "KNNImputer"),
    ("`pivoted_qr`, without Q", "synthetic, 4000 x 4000", "qr-full", "4000 float64", "scipy"),
    ("`interpolative` of 200 rows", "real: Fashion-MNIST", "rbrp-rows", "n_oversamples=0", "scipy"),
]


def _sets(name: str) -> list[str]:
    """AVX2, and the widest set of this machine."""
    *narrower, widest = machine.instruction_sets()
    both = "avx2" in narrower and name not in _ON_ONE_SET.split()
    return ["avx2", widest] if both else [widest]


def _default_cases() -> list[str]:
    """The headlines and then the quickest others, as far as their last durations fit the limit."""
    durations = {}
    for name in PUBLISHED:
        if last := Result.load(name):
            sets = {it.instruction_set for it in last.figures} if name != "kernels" else {name}
            durations[name] = last.duration / len(sets) * len(_sets(name))
    headlines = {name for _, _, name, _, _ in _HEADLINES}
    chosen, seconds = [], 0.0
    for name in sorted(durations, key=lambda name: (name not in headlines, durations[name])):
        seconds += durations[name]
        if seconds <= _REPORT_SECONDS:
            chosen.append(name)
    return chosen


def _sections(results: dict[str, Result]) -> str:
    parts = []
    for title, names in _SECTIONS.items():
        parts.append(f"{title}\n{'-' * len(title)}\n")
        for name in filter(results.__contains__, names.split()):
            about, result = " ".join((CASES["cpu"][name].__doc__ or "").split()), results[name]
            caption = f"`{name}`: {about}. At commit {result.commit}, on {result.hardware}."
            parts.append(table(caption, result.figures))
            if name == "grid":
                parts += _grid_pictures(result)
    return "\n".join(parts)


def _grid_pictures(result: Result) -> list[str]:
    for picture in _PICTURES.glob("grid-*.png"):  # another machine may have had other sets
        picture.unlink()
    lines = []
    for name in dict.fromkeys(it.instruction_set for it in result.figures):
        draw_grid([it for it in result.figures if it.instruction_set == name], _PICTURES)
        lines.append(
            f".. image:: pictures/grid-{name}.png\n   :alt: The ratios on {SET_NAMES[name]}\n"
        )
    return lines


def _fill_readme(name: str, text: str) -> None:
    path, place = ROOT / "README.md", f"(<!-- {name} -->).*(<!-- end of {name} -->)"
    path.write_text(re.sub(place, lambda it: it[1] + text + it[2], path.read_text(), flags=re.S))


def _write_headlines(results: dict[str, Result]) -> None:
    """Of the first instruction set, which is AVX2 wherever the machine has it."""
    labels, ratios, rows = [], [], defaultdict(list)
    for what, data, name, label, peer in (it for it in _HEADLINES if it[2] in results):
        figure = next(
            it
            for it in results[name].figures
            if it.label.startswith(label) and it.peer.startswith(peer)
        )
        setting = f"{results[name].hardware}, with {SET_NAMES[figure.instruction_set]}"
        rows[setting].append(f"| {what} | {data} | {figure.peer} | {number(figure.ratio or 0)} |\n")
        labels.append(f"{what.replace('`', '')} against {figure.peer}\n{data}")
        ratios.append(figure.ratio or 0)
    header = "| Ours | Data | Compared with | Times as fast |\n| --- | --- | --- | --- |\n"
    tables = (f"\nOn {setting}:\n\n{header}{''.join(lines)}\n" for setting, lines in rows.items())
    _fill_readme("figures", "".join(tables))
    draw_headlines(labels, ratios, _PICTURES / "headlines.png")


def write_pages() -> None:
    results = {name: result for name in PUBLISHED if (result := Result.load(name))}
    page = Template(Path(__file__).with_name("page.rst").read_text()).substitute(
        versions="; ".join(dict.fromkeys(it.versions for it in results.values())),
        sections=_sections(results),
    )
    (ROOT / "doc" / "benchmarks.rst").write_text(page.rstrip() + "\n")
    _write_headlines(results)


def renew(names: list[str] | None, repeat: int, threads: int) -> None:
    """Each case is saved as soon as it is measured, so an interruption loses only the last."""
    for name in _default_cases() if names is None else names:
        Result.measure(name, _sets(name), repeat, threads).save(name)
    write_pages()
