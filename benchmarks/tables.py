"""Figures as the tables of the manual, with a column for each instruction set."""

import re
from collections import defaultdict
from collections.abc import Iterator

from .figures import Figure
from .pictures import SET_NAMES

_TARGET = re.compile(r" \(target [^)]*\)")  # which is for us, and not for the manual


def number(value: float) -> str:
    return f"{value:.0f}" if value >= 20 else f"{value:.1f}" if value >= 5 else f"{value:.2f}"


def _time(seconds: float | None) -> str:
    if seconds is None:
        return ""
    return f"{number(seconds)} s" if seconds >= 0.1 else f"{number(1e3 * seconds)} ms"


def _ratio(figures: list[Figure]) -> str:
    """Of one figure, or the range of a group."""
    ratios = sorted(figure.ratio for figure in figures if figure.ratio is not None)
    if not ratios:
        return ""
    return number(ratios[0]) + (f" to {number(ratios[-1])}" if len(ratios) > 1 else "")


def _worst_error(group: list[Figure]) -> str:
    if all(it.peer_error for it in group):
        return f"at most {max(float(it.error) / float(it.peer_error) for it in group):.5f} of its"
    errors = [it.error for it in group if it.error]
    return f"at most {max(errors, key=float)}" if errors else ""


def _rows(figures: list[Figure]) -> Iterator[dict[str, list[Figure]]]:
    """Each row's figures by instruction set. Without a group, they match by their place."""
    rows: dict[str | int, dict[str, list[Figure]]] = defaultdict(lambda: defaultdict(list))
    places: dict[str, int] = defaultdict(int)
    for figure in figures:
        places[figure.instruction_set] += 1
        rows[figure.group or places[figure.instruction_set]][figure.instruction_set].append(figure)
    return iter(rows.values())


def _cells(row: dict[str, list[Figure]]) -> dict[str, str]:
    members = [figure for figures in row.values() for figure in figures]
    first = members[0]
    cells = {"Case": first.group or first.label, "Compared with": first.peer}
    cells |= {SET_NAMES[name]: _ratio(figures) for name, figures in row.items()}
    if first.group:
        cells["Our error"] = _worst_error(members)
    else:
        memory = "" if first.mebibytes is None else f"{first.mebibytes:.0f}"
        cells |= {
            "Our time": _time(first.seconds),
            "MiB": memory,
            "Our error": first.error,
            "Its error": first.peer_error,
        }
    return cells


def table(caption: str, figures: list[Figure]) -> str:
    """In reStructuredText. Figures that are only text follow as a list."""
    measured = [it for it in figures if it.seconds is not None or it.ratio is not None]
    texts = dict.fromkeys(_TARGET.sub("", it.label) for it in figures if it not in measured)
    rows, lines = [_cells(row) for row in _rows(measured)], [caption, ""]
    if rows:
        columns = [name for name in rows[0] if any(row.get(name) for row in rows)]
        lines += [".. csv-table::", f"   :header: {', '.join(columns)}", ""]
        lines += ["   " + ", ".join(f'"{row.get(name, "")}"' for name in columns) for row in rows]
        lines.append("")
    if texts:
        lines += [*(f"- {text}" for text in texts), ""]
    return "\n".join(lines)
