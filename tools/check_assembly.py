"""Fail if a hot loop of a tile moves vectors through the stack.

Compiles the kernels as the release build does, with GCC and Clang, for x86-64 and aarch64.
Nothing is run, so this also guards kernels that the machine cannot execute.
"""

import argparse
import json
import re
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import product
from pathlib import Path

TILE_NAME = re.compile(r"(?<!vola)tile|\b(product|row_products|downdate_group)[(<]")
COMPILERS = ("gcc", "clang")
PARALLEL_COMPILES = 2

Graph = dict[int, set[int]]


@dataclass(frozen=True)
class Architecture:
    """Regular expressions for the assembly that GCC and Clang write on Linux."""

    name: str
    comment: str
    branch: str
    indirect_branch: str
    never_falls_through: str
    vector_multiply: str
    vector_register: str
    frame_setup: str
    stack_address: str
    frame_address: str


X86_64 = Architecture(
    name="x86_64",
    comment=r"#.*",
    branch=r"j\w+ ",
    indirect_branch=r"(notrack )?jmpq? \*",
    never_falls_through=r"(notrack |rep )?(jmp|ret|ud2)",
    vector_multiply=r"(v?mul|vfn?m(add|sub)\w*|v?dp\w*)p[sdh] |(\{vex\} )?vpdp|v?pmadd|tdp",
    vector_register=r"%[xyzt]mm\d",
    frame_setup=r"movq %rsp, %rbp",
    stack_address=r"\(%rsp\b",
    frame_address=r"\(%rbp\b",
)
AARCH64 = Architecture(
    name="aarch64",
    comment=r"//.*|^\s*#.*",
    branch=r"(b|b\.?(eq|ne|cs|hs|cc|lo|mi|pl|vs|vc|hi|ls|ge|lt|gt|le)|[ct]bn?z) ",
    indirect_branch=r"br ",
    never_falls_through=r"(b|br|brk|ret)( |$)",
    vector_multiply=r"(fmul|smull2?|b?fml[as]\w*|\w+dot|\w+mmla) [vz]\d",
    vector_register=r"[ {][bhsdqvz]\d+\b",
    frame_setup=r"(mov|add) x29, sp\b",
    stack_address=r"\[sp\b",
    frame_address=r"\[x29\b",
)
ARCHITECTURES = (X86_64, AARCH64)


@dataclass(frozen=True)
class HotLoop:
    function: str
    spills: list[str]


def functions(assembly: str, architecture: Architecture) -> Iterator[tuple[str, list[str]]]:
    """The symbol of each function, with its labels and instructions."""
    text = re.sub(architecture.comment, "", assembly, flags=re.MULTILINE)
    definition = r"\.type\s+(\S+), ?[@%]function(.*?)\.size\s+\1,"
    for symbol, body in re.findall(definition, text, flags=re.DOTALL):
        lines = (" ".join(line.split()) for line in body.splitlines())
        yield symbol, [line for line in lines if re.match(r"[^.]|\S+:$", line)]


def control_flow(lines: list[str], case_labels: set[str], architecture: Architecture) -> Graph:
    """For each line, those that can run next."""
    labels = {line[:-1]: index for index, line in enumerate(lines) if line.endswith(":")}
    graph: Graph = {}
    for index, line in enumerate(lines):
        targets = set()
        if re.match(architecture.indirect_branch, line):
            targets = case_labels
        elif re.match(architecture.branch, line):
            targets = {line.split()[-1]}
        graph[index] = {labels[label] for label in targets & labels.keys()}
        if index + 1 < len(lines) and not re.match(architecture.never_falls_through, line):
            graph[index].add(index + 1)
    return graph


def reachable(graph: Graph, start: int) -> set[int]:
    """The lines that are one or more steps from `start`."""
    found: set[int] = set()
    pending = [start]
    while pending:
        new = graph.get(pending.pop(), set()) - found
        found |= new
        pending += new
    return found


def innermost_loops(graph: Graph, wanted: set[int]) -> Iterator[set[int]]:
    """The loops that hold a wanted line, and no smaller loop that holds one."""
    predecessors: Graph = {index: set() for index in graph}
    for index, successors in graph.items():
        for successor in successors:
            predecessors[successor].add(index)

    # A loop is a set of lines that all reach each other. Cutting the edges to its entries
    # leaves only the loops inside it.
    remaining = set(wanted)
    while remaining:
        start = min(remaining)
        loop = reachable(graph, start) & reachable(predecessors, start)
        remaining -= loop | {start}
        if loop:
            entries = {index for index in loop if predecessors[index] - loop} or {min(loop)}
            inside = {index: (graph[index] & loop) - entries for index in loop}
            yield from list(innermost_loops(inside, wanted & loop)) or [loop]


def hot_loops(assembly: str, architecture: Architecture) -> Iterator[HotLoop]:
    """The innermost loops of tiles that multiply vectors."""
    case_labels = set(re.findall(r"\.(?:\d?byte|h?word|long|quad)\s+\(?(\.L\w+)", assembly))
    bodies = dict(functions(assembly, architecture))
    names = run(["c++filt"], stdin="\n".join(bodies)).splitlines()
    for name, lines in zip(names, bodies.values(), strict=True):
        if not TILE_NAME.search(name):
            continue
        on_stack = architecture.stack_address
        if any(re.match(architecture.frame_setup, line) for line in lines):
            on_stack += f"|{architecture.frame_address}"
        multiplies = {
            index
            for index, line in enumerate(lines)
            if re.match(architecture.vector_multiply, line)
        }
        for loop in innermost_loops(control_flow(lines, case_labels, architecture), multiplies):
            spills = [
                line
                for line in (lines[index] for index in sorted(loop))
                if re.search(on_stack, line) and re.search(architecture.vector_register, line)
            ]
            yield HotLoop(re.sub(r"randla::|\(anonymous namespace\)::", "", name), spills)


def faults(loops: list[HotLoop]) -> list[str]:
    if not loops:
        return ["no hot loop found, so nothing was checked"]
    return [
        f"{loop.function}: {len(loop.spills)} on the stack, such as `{loop.spills[0]}`"
        for loop in loops
        if loop.spills
    ]


def run(command: list[str], stdin: str = "") -> str:
    try:
        result = subprocess.run(command, input=stdin, capture_output=True, text=True)
    except FileNotFoundError:
        sys.exit(f"{command[0]} is not installed.")
    if result.returncode:
        sys.exit(f"{shlex.join(command)} failed:\n{result.stderr}")
    return result.stdout


def release_commands(source: Path, compiler: str, target: str) -> dict[Path, list[str]]:
    """CMake's command for each kernel file of the target, changed to print assembly."""
    triple = f"{target}-linux-gnu"
    options = {
        "CMAKE_BUILD_TYPE": "Release",
        "CMAKE_CXX_COMPILER": f"{triple}-g++" if compiler == "gcc" else "clang++",
        "CMAKE_CXX_COMPILER_TARGET": triple,
        "CMAKE_EXPORT_COMPILE_COMMANDS": "ON",
        "CMAKE_SYSTEM_NAME": "Linux",
        "CMAKE_SYSTEM_PROCESSOR": target,
        "RANDLA_PYTHON": "OFF",
    }
    definitions = [f"-D{name}={value}" for name, value in options.items()]
    with tempfile.TemporaryDirectory() as build:
        run(["cmake", "-S", str(source), "-B", build, "-G", "Ninja", *definitions])
        entries = json.loads(Path(build, "compile_commands.json").read_text())
    commands = {}
    for entry in entries:
        file, command = Path(entry["file"]), shlex.split(entry["command"])
        if file.parent == source / "kernels":
            command[command.index("-o") + 1] = "-"
            command[command.index("-c")] = "-S"
            commands[file] = command
    return commands


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "source",
        nargs="?",
        type=Path,
        default=Path(__file__).parent.parent / "_native",
        help="the folder with CMakeLists.txt and kernels/ (default: this checkout's _native)",
    )
    parser.add_argument("--compiler", choices=COMPILERS, help="check with this compiler only")
    arguments = parser.parse_args()
    source = arguments.source.resolve()
    compilers = [arguments.compiler] if arguments.compiler else COMPILERS

    failed = False
    unchecked = set(source.glob("kernels/*.cpp"))
    if not unchecked:
        parser.error(f"{source} has no kernels/*.cpp")
    with ThreadPoolExecutor(PARALLEL_COMPILES) as pool:
        for compiler, architecture in product(compilers, ARCHITECTURES):
            commands = release_commands(source, compiler, architecture.name)
            unchecked -= commands.keys()
            for file, assembly in zip(commands, pool.map(run, commands.values()), strict=True):
                loops = list(hot_loops(assembly, architecture))
                found = faults(loops)
                failed |= bool(found)
                verdict = "FAIL" if found else "ok"
                heading = f"{verdict:4} {compiler} {architecture.name} {file.name}"
                print(f"{heading}, hot loops: {len(loops)}", *found, sep="\n       ", flush=True)
    for file in sorted(unchecked):
        print(f"FAIL {file.name} is in no release build")
    return int(failed or bool(unchecked))


if __name__ == "__main__":
    sys.exit(main())
