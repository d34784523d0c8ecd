# SPDX-License-Identifier: GPL-2.0
"""Walks a function's paths, and compares ours with C's."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from . import isa
from .architecture import load
from .isa import Effect
from .listing import Insn

SLACK = 2
Effects = tuple[Effect, ...]


@dataclass(frozen=True)
class Summary:
    """The instructions, calls and effects (atomic instructions and barriers) of a function.

    `success_path` is the path that an uncontended operation takes when it stores, and `success`
    holds the effects on that path. `failure` holds those of the path that has the fewest.
    """

    reachable: tuple[Insn, ...]
    success_path: tuple[Insn, ...]
    success: Effects
    failure: Effects
    effects: frozenset[Effect]
    callees: frozenset[str]
    success_callees: frozenset[str]
    loop_faults: tuple[str, ...]

    @property
    def executed(self) -> int:
        return len(self.success_path)


class _Graph:
    """A function's instructions by index, with their successors, callees and effects."""

    def __init__(self, arch: str, code: list[Insn]) -> None:
        index = {insn.address: at for at, insn in enumerate(code)}
        self.effects = [isa.effect(arch, insn) for insn in code]
        self.successors: list[list[int]] = []
        self.callees: list[str] = []
        self.exits: set[int] = set()
        for at, insn in enumerate(code):
            flow = isa.flow(arch, insn, code[at - 1] if at else None)
            leaves = flow.target is not None and flow.target not in index
            following = [at + 1] if flow.falls_through and at + 1 < len(code) else []
            self.successors.append(
                following + ([index[flow.target]] if flow.target in index else [])
            )
            self.callees.append(isa.LOCAL_FUNCTION if leaves else flow.callee)
            if leaves or flow.may_leave or not self.successors[-1]:
                self.exits.add(at)

    def reachable(self) -> list[int]:
        seen, stack = set(), [0]
        while stack:
            if (at := stack.pop()) not in seen:
                seen.add(at)
                stack += self.successors[at]
        return sorted(seen)

    def paths(self) -> Iterator[list[int]]:
        """Yields each path from the entry to an exit that repeats no instruction."""
        stack = [[0]]
        while stack:
            path = stack.pop()
            if path[-1] in self.exits:
                yield path
            stack += [[*path, at] for at in self.successors[path[-1]] if at not in path]

    def effects_on(self, path: list[int]) -> Effects:
        return tuple(effect for at in path if (effect := self.effects[at]))


def _loop_faults(arch: str, code: tuple[Insn, ...]) -> Iterator[str]:
    """Checks each LL/SC loop for what can make it wrong or endless on real hardware."""
    kinds = [effect.kind if (effect := isa.effect(arch, insn)) else "" for insn in code]
    for end in (i for i, kind in enumerate(kinds) if kind == "sc"):
        starts = [i for i in range(end) if kinds[i] == "ll"]
        if not starts:
            yield "a store-conditional without its load"
            continue
        loop = code[starts[-1] : end + 1]
        if any(re.search(r"[\[(]", insn.args) for insn in loop[1:-1]):
            yield "a memory access inside an LL/SC loop"
        inputs: set[str] = set()
        written: set[str] = set()
        for insn in loop:
            writes, reads = load(arch).registers(insn)
            inputs |= set(reads) - written
            written |= set(writes)
        if inputs & written:
            yield "an LL/SC loop overwrites an input that a retry needs"


def summarise(arch: str, code: list[Insn]) -> Summary:
    graph = _Graph(arch, code)
    paths, reachable = list(graph.paths()), graph.reachable()

    def cost(path: list[int]) -> tuple[bool, int, bool, int]:
        effects = graph.effects_on(path)
        stores = any(load(arch).updates(code[at]) for at in path)
        return not stores, len(effects), any(graph.callees[at] for at in path), len(path)

    success = min(paths, key=cost)
    instructions = tuple(code[at] for at in reachable)
    return Summary(
        reachable=instructions,
        success_path=tuple(code[at] for at in success),
        success=graph.effects_on(success),
        failure=min(map(graph.effects_on, paths), key=len),
        effects=frozenset(graph.effects_on(reachable)),
        callees=frozenset(filter(None, (graph.callees[at] for at in reachable))),
        success_callees=frozenset(filter(None, (graph.callees[at] for at in success))),
        loop_faults=tuple(_loop_faults(arch, instructions)),
    )


def _strength(effects: Effects) -> int:
    return sum((effect.kind == "rmw") + len(effect.orders) for effect in effects)


def _in_order(effects: Iterable[Effect]) -> Effects:
    return tuple(sorted(effects, key=str))


def _show(effects: Effects) -> str:
    return "[" + ",".join(map(str, effects)) + "]"


def ordering_faults(ours: Summary, model: Summary) -> Iterator[str]:
    """Yields how our atomic instructions and barriers differ from the model's."""
    for path, mine, theirs in (
        ("", ours.success, model.success),
        (" on the shortest path", ours.failure, model.failure),
        (" on some path", _in_order(ours.effects), _in_order(model.effects)),
    ):
        if mine != theirs:
            if _in_order(mine) == _in_order(theirs):
                verdict = "another order"
            else:
                verdict = "stronger" if _strength(mine) > _strength(theirs) else "weaker"
            yield f"{verdict}{path}: {_show(mine)} for {_show(theirs)}"
            break
    yield from ours.loop_faults


def cost_faults(ours: Summary, c: Summary, extra: int, rare_calls: str) -> Iterator[str]:
    """Yields where ours is longer than C's by more than it may be, or makes another call."""
    if len(ours.reachable) > len(c.reachable) + SLACK + extra:
        yield f"more than C's count plus {SLACK + extra}"
    for callee in sorted(ours.callees - c.callees):
        if not re.fullmatch(rare_calls, callee) or callee in ours.success_callees:
            yield f"calls {callee}"
