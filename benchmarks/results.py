"""The last measurement of each case, kept in a file of its own with its commit and hardware."""

import json
import platform
import subprocess
import time
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path

from .data import cpu_description
from .figures import Figure, on_instruction_set

ROOT = Path(__file__).parents[1]
_FOLDER = Path(__file__).with_name("results")
_MEASURED_CODE = ("sklearn_randla", "_native")


def _git(*arguments: str) -> str:
    return subprocess.check_output(["git", *arguments], cwd=ROOT, text=True).strip()


def _commit() -> str:
    changed = _git("status", "--porcelain", "--", *_MEASURED_CODE)
    return _git("rev-parse", "--short", "HEAD") + (" with changes" if changed else "")


@dataclass(frozen=True)
class Result:
    commit: str
    hardware: str
    versions: str
    repeat: int
    duration: int  # the seconds that it takes to renew
    figures: list[Figure]

    @classmethod
    def measure(cls, name: str, sets: list[str], repeat: int, threads: int) -> "Result":
        commit, start, figures = _commit(), time.perf_counter(), []
        options = "--encoded", f"--repeat={repeat}", f"--threads={threads}"
        for each in sets:
            print(f"\n{name} on {each}", flush=True)
            for figure in on_instruction_set(each, __package__, name, *options):
                print(f"  {figure}", flush=True)
                figures.append(figure)
        return cls(
            commit,
            f"{threads} threads of an {cpu_description('model name') or platform.machine()}",
            ", ".join(f"{it} {version(it)}" for it in ("NumPy", "SciPy", "scikit-learn")),
            repeat,
            round(time.perf_counter() - start),
            figures,
        )

    @classmethod
    def load(cls, name: str) -> "Result | None":
        if not (path := _FOLDER / f"{name}.jsonl").exists():
            return None
        header, *figures = map(json.loads, path.read_text().splitlines())
        return cls(**header, figures=[Figure(**it) for it in figures])

    def save(self, name: str) -> None:
        header = asdict(self)
        figures = header.pop("figures")
        lines = (
            header,
            *({key: it for key, it in f.items() if it not in ("", None)} for f in figures),
        )
        _FOLDER.mkdir(exist_ok=True)
        (_FOLDER / f"{name}.jsonl").write_text("".join(json.dumps(it) + "\n" for it in lines))
