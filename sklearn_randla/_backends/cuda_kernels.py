"""The CUDA sources and the instantiations in use. Importing this needs no CuPy."""

from itertools import product

from .extension import INSTALL_FOLDER

SOURCES = INSTALL_FOLDER / "cuda"

STORED = {"float64": "double", "float32": "float", "float16": "Float16", "uint8": "unsigned char"}
REAL = {"float64": "double", "float32": "float"}
INDEX = {"int32": "int", "int64": "long long"}
WORDS = {"bfloat16": "BFloat16", "float16": "Float16"}

_STORED = [*STORED.values(), "BFloat16"]
_REAL = list(REAL.values())
_KERNELS: dict[str, dict[str, tuple[list[str], ...]]] = {
    "convert.cu": {"convert": (_STORED, _REAL), "split": (_STORED, list(WORDS.values()))},
    "norms.cu": {"squared_norms_by_block": (_STORED,), "squared_norms_by_thread": (_STORED,)},
    "pivots.cu": {"eliminate": (["float"],), "choose_pivot": (["float"],)},
    "lists.cu": {
        "list_dots": (_STORED, _REAL),
        "list_sums": (_STORED, _REAL),
        "sparse_list_dots": (_REAL, list(INDEX.values())),
        "sparse_list_sums": (_REAL, list(INDEX.values())),
    },
    "moments.cu": {"sparse_moments": (_REAL,)},
}
FILE_OF = {kernel: file for file, kernels in _KERNELS.items() for kernel in kernels}
OPTIONS = ("--std=c++17",)


def expression(kernel: str, *types: str) -> str:
    return f"{kernel}<{', '.join(types)}>"


def instantiations(file: str) -> list[str]:
    return [
        expression(kernel, *types)
        for kernel, choices in _KERNELS[file].items()
        for types in product(*choices)
    ]


def source(file: str) -> str:
    return (SOURCES / "common.cuh").read_text() + (SOURCES / file).read_text()
