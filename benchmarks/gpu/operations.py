"""Count the arithmetic of a cuda kernel from its LLVM text, along the cheapest way through it.

So a stage that runs only now and then counts for nothing, and a loop whose length is not fixed
counts once. A sum, product, quotient or root is one operation, and a fused multiply-add two.
"""

import math
import re
from dataclasses import dataclass

import numpy as np

_ARITHMETIC = re.compile(
    r"= (?:f(?:add|sub|mul|div) (?:contract )?(double|float) "
    r"|(?:tail )?call (?:contract )?(double|float) @llvm\.(fma|sqrt)\.)"
)
_LABEL = re.compile(r"^([\w.]+):.*\n", re.MULTILINE)
KINDS = ("double", "float")


@dataclass(frozen=True)
class Operations:
    """By `KINDS`: in each step of the time loop, if there is one, and outside it."""

    each_step: np.ndarray
    once: np.ndarray


def count(llvm: str) -> Operations:
    body = llvm[llvm.index("@kernel(") :].partition("\n}")[0]
    entry, *rest = _LABEL.split(body)
    places = {label: place for place, label in enumerate(rest[::2], 1)}
    blocks = [entry, *rest[1::2]]
    targets = [[places[each] for each in re.findall(r"label %([\w.]+)", b)] for b in blocks]
    costs = np.array([_cost(block) for block in blocks])
    time_loop = None
    # The blocks of a loop lie together, and the last one leads back to the first.
    for last, reached in enumerate(targets):
        for first in (each for each in reached if each <= last):
            costs[first : last + 1] *= _length(blocks[last], body)
            if any("%steps" in block for block in blocks[max(first, 1) : last + 1]):
                time_loop = first, last
    # A thread that has no row leaves from the entry.
    whole = _cheapest(costs, targets, min(targets[0]), len(blocks) - 1)
    step = _cheapest(costs, targets, *time_loop) if time_loop else np.zeros(len(KINDS))
    return Operations(step, whole - step)


def _cost(block: str) -> np.ndarray:
    cost = np.zeros(len(KINDS))
    for plain, called, function in _ARITHMETIC.findall(block):
        cost[KINDS.index(plain or called)] += 2 if function == "fma" else 1
    return cost


def _length(latch: str, body: str) -> int:
    """Of a loop that counts from zero to a fixed number. Otherwise one."""
    condition = re.search(r"br i1 (%[\w.]+),", latch)
    fixed = condition and re.search(rf"{condition[1]} = icmp slt i64 (%[\w.]+), (\d+)\n", body)
    counter = fixed and re.search(rf"{fixed[1]} = add i64 (%[\w.]+), 1\n", body)
    from_zero = counter and re.search(rf"{counter[1]} = phi i64 .*\[ 0,", body)
    return int(fixed[2]) if from_zero else 1


def _cheapest(costs: np.ndarray, targets: list[list[int]], first: int, last: int) -> np.ndarray:
    best = {first: costs[first]}
    for place in range(first, last):
        for target in targets[place] if place in best else ():
            total = best[place] + costs[target]
            if target > place and total.sum() < np.sum(best.get(target, math.inf)):
                best[target] = total
    return best[last]
