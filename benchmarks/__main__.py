import argparse
from contextlib import suppress
from importlib import import_module

from threadpoolctl import threadpool_limits

import sklearn_randla

from .data import MissingData
from .harness import CASES, figures_of
from .report import PUBLISHED, renew, write_pages

_MODULES = (
    "kernels drop_ins grid pivoted_qr randomized_svd mixed_precision rbrp quic_svd tall_skinny"
    " sampling scaling search real_tables cores gpu"
)


def main() -> None:
    for module in _MODULES.split():
        import_module(f".{module}", __package__)  # registers its cases
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description="Time us beside our peers. A ratio is the peer's best time over ours.",
    )
    parser.add_argument("names", nargs="*", help="run only the cases whose names start so")
    parser.add_argument("--list", action="store_true", help="list the cases")
    parser.add_argument("--device", choices=list(CASES), default="cpu")
    parser.add_argument("--repeat", type=int, default=1, help="runs after the first")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument(
        "--report",
        action="store_true",
        help="renew the manual's figures: of the named cases, or of as many as take 25 minutes",
    )
    parser.add_argument("--pages", action="store_true", help="write the pages without measuring")
    parser.add_argument("--encoded", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    names = tuple(arguments.names)
    cases = {
        name: run
        for name, run in CASES[arguments.device].items()
        if (name in names if arguments.encoded else name.startswith(names or ""))
    }
    if not cases:
        parser.error("no such case; see --list")
    if arguments.list:
        print(*cases, sep="\n")
        return
    if arguments.pages:
        write_pages()
        return
    with suppress(ImportError):
        import torch

        torch.set_num_threads(arguments.threads)
    with threadpool_limits(arguments.threads):
        sklearn_randla.show_versions()
        if arguments.report:
            published = [name for name in PUBLISHED if name in cases]
            if not published:
                parser.error("the manual has none of these cases")
            renew(published if names else None, arguments.repeat, arguments.threads)
            return
        for name, run in cases.items():
            print(f"\n{name}: {run.__doc__}", flush=True)
            try:
                for figure in figures_of(run(), arguments.repeat):
                    print(figure.encoded() if arguments.encoded else f"  {figure}", flush=True)
            except MissingData as reason:
                if arguments.encoded:
                    raise
                print(f"  skipped: {reason}")


if __name__ == "__main__":
    main()
