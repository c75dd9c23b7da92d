"""The pictures of the manual's benchmark page."""

from collections.abc import Sequence
from pathlib import Path

import matplotlib.figure
import numpy as np
from matplotlib.colors import LogNorm

from .figures import Figure

SET_NAMES = {
    "generic": "SSE2 or NEON",
    "avx2": "AVX2",
    "avxvnni": "AVX-VNNI",
    "avx512": "AVX-512",
    "amx": "AMX",
}


def draw_grid(figures: list[Figure], folder: Path) -> None:
    """From the `grid` case on one instruction set."""
    cells = {tuple(it.label.split(", k=")): it.ratio for it in figures if it.peer == "PCA"}
    matrices, ranks = (list(dict.fromkeys(part)) for part in zip(*cells, strict=True))
    values = np.array([[cells.get((row, rank), np.nan) for rank in ranks] for row in matrices])
    name = figures[0].instruction_set
    picture = matplotlib.figure.Figure(figsize=(6.4, 5.6), layout="constrained")
    axes = picture.subplots()
    axes.imshow(values, cmap="RdBu", norm=LogNorm(1 / 30, 30), aspect="auto")
    axes.set_xticks(range(len(ranks)), ranks)
    axes.set_yticks(range(len(matrices)), matrices)
    axes.set(xlabel="n_components", title=f"scikit-learn's time over ours, {SET_NAMES[name]}")
    for (row, column), ratio in np.ndenumerate(values):
        if np.isfinite(ratio):
            colour = "white" if ratio > 8 else "black"
            axes.text(column, row, f"{ratio:.1f}", ha="center", va="center", color=colour)
    picture.savefig(folder / f"grid-{name}.png", dpi=100)


def draw_headlines(labels: Sequence[str], ratios: list[float], path: Path) -> None:
    picture = matplotlib.figure.Figure(figsize=(9, 0.5 * len(labels) + 1), layout="constrained")
    axes = picture.subplots()
    bars = axes.barh(range(len(labels)), np.subtract(ratios, 1), left=1)
    axes.bar_label(bars, [f"{value:.1f}" for value in ratios], padding=2, fontsize=8)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set(xscale="log", xlabel="times as fast")
    axes.set_xticks(ticks := [0.5, 1, 2, 5, 10, 20, 50, 100], map(str, ticks))
    axes.set_yticks(range(len(labels)), labels, fontsize=9)
    axes.invert_yaxis()
    picture.savefig(path, dpi=100)
