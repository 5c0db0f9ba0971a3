"""Timing whole processes, and reporting ratios against their targets."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

QUAKEFOLIO = Path(sys.executable).with_name("quakefolio")


@dataclass(frozen=True)
class Cost:
    seconds: float
    gigabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:8.2f} s {self.gigabytes:6.2f} GB"


def measure(command: Sequence[object], folder: Path | None = None, **variables: str) -> Cost:
    """Wall time and peak resident memory."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"} | variables
    start = time.perf_counter()
    with subprocess.Popen(
        list(map(str, command)), cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    ) as process:
        said = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(said.decode())
    return Cost(time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e9)


def best(costs: Sequence[Cost]) -> Cost:
    """The best time and the worst memory of several runs."""
    return Cost(min(cost.seconds for cost in costs), max(cost.gigabytes for cost in costs))


def compare(commands: Mapping[str, Sequence[object]], repeats: int = 3) -> list[Cost]:
    """Each command's `best` cost, over rounds taken in turn after one to warm up."""
    rounds = [[measure(command) for command in commands.values()] for _ in range(1 + repeats)][1:]
    costs = [best(own) for own in zip(*rounds, strict=True)]
    for name, cost in zip(commands, costs, strict=True):
        print(f"{name:44}{cost}")
    return costs


def apart(task: Callable[..., object], *arguments: object) -> None:
    """Do `task` in another process: a child's peak memory would count this one's."""
    with ProcessPoolExecutor(1) as pool:
        pool.submit(task, *arguments).result()


def verdict(name: str, found: float, *, at_most: float = float("inf"), at_least: float = 0) -> bool:
    met = at_least <= found <= at_most
    target = f"at least {at_least:g}" if at_least else f"at most {at_most:g}"
    print(f"{name:44}{found:8.3g}   {target}: {'met' if met else 'MISSED'}")
    return met
