# SPDX-License-Identifier: GPL-2.0
"""Describes 32-bit Arm to `make codegen`."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from codegen.analysis import Summary
from codegen.architecture import Architecture, Assembly, Pinning
from codegen.isa import Effect, Flow, fence, transfer
from codegen.listing import Insn

from .codegen_bitops import with_routines
from .codegen_differences import DIFFERENCES

_CONDITION = "eq|ne|hs|lo|mi|pl|vs|vc|hi|ls|ge|lt|gt|le"
_DATA = ".word"
_RETURN = r"bx\w* lr|mov\w* pc, lr|pop.*\bpc}|ldm\w* sp.*\bpc}|ldr\w* pc, \[sp"


def split(insn: Insn, mnemonics: str) -> tuple[str, str]:
    """Returns the mnemonic and the condition of one of `mnemonics`, or else two empty strings."""
    match = re.fullmatch(f"(?P<op>{mnemonics})(?P<condition>{_CONDITION})?", insn.op)
    return (match["op"], match["condition"] or "") if match else ("", "")


def _returns(insn: Insn) -> bool:
    return bool(re.match(_RETURN, str(insn)))


def _step(insn: Insn, status: str) -> str:
    """Describes an instruction of a loop without the compiler's choice of registers."""
    if re.fullmatch("teq|cmp", insn.op) and re.fullmatch(f"{status}, #(0x)?0", insn.args):
        return "test status"
    if insn.op == "mov":
        return f"mov {insn.args}".replace(f"{status},", "status,")
    return insn.op


def _loops(code: tuple[Insn, ...]) -> Iterator[str]:
    """Describes each LL/SC loop, from the load to the branch that retries."""
    code = tuple(insn for insn in code if not re.fullmatch("it[te]*", insn.op))
    start = 0
    for at, insn in enumerate(code):
        if insn.op.startswith("ldrex"):
            start = at
        elif insn.op.startswith("strex"):
            loop, status = code[start : at + 3], insn.args.partition(",")[0]
            retries = loop[-1].args == hex(loop[0].address)
            yield "; ".join(_step(each, status) for each in loop) + " back" * retries


def _barrier_follows_store(code: Summary) -> bool:
    ordered = any(effect.kind == "fence" for effect in code.effects)
    return ordered and bool(re.search("strex.* dmb", " ".join(i.op for i in code.reachable)))


class Arm(Architecture):
    assembly = Assembly(
        touches_memory=r"\[|\b(d[ms]b|cps\w*|cpsr\w*)\b|c13, c0, 4",
        sets_flags=r"\b(adds|adcs|subs|sbcs|ands|movs|cmp|cmn|teq|tst)\b",
        flags_clobber="~{cc}",
        load_linked=r"\bldrex[bhd]?\b",
        store_conditional=r"\bstrex[bhd]?(?:eq)?\b",
        # Without LPAE, this is the only load of 64 bits that cannot tear.
        only_loads=r"\Aldrexd [^\n]*\Z",
    )
    # A load that is relative to `pc` is from a literal pool.
    stack = "sp|pc"
    pinning = Pinning(r"mrs [^\"]*, cpsr\\0Acpsid i\"", "msr cpsr_c", "c13, c0, 4")
    objdump_options = ("--triple=armv7a", "--mattr=+mp,+hwdiv,+hwdiv-arm")
    differences = DIFFERENCES

    def parse(self, insn: Insn, previous: Insn) -> Insn:
        # The disassembler shows the bytes of a literal pool in the place of a mnemonic.
        if re.search(r"\.(word|short|byte)\b", str(insn)):
            return Insn(insn.address, _DATA)
        return replace(insn, op=insn.op.removesuffix(".w"))

    def with_callees(self, code: list[Insn], kdir: Path) -> list[Insn]:
        return with_routines(code, kdir)

    def flow(self, insn: Insn, previous: Insn | None) -> Flow:
        if _returns(insn):
            conditional = bool(split(insn, "bx|mov|pop|ldm|ldr")[1])
            return Flow(falls_through=conditional, may_leave=conditional)
        conditional_call, branch = f"blx?({_CONDITION})", f"bx?({_CONDITION})|cbn?z"
        flow = transfer(insn, rf"udf|trap|\{_DATA}", f"blx?|{conditional_call}", "bx?", branch)
        return replace(flow, may_leave=bool(flow.callee and re.fullmatch(branch, insn.op)))

    def effect(self, insn: Insn) -> Effect | None:
        if insn.op in ("dmb", "dsb"):
            # ARMv7 has no barrier for loads alone, and one for this CPU orders nothing for others.
            if not re.fullmatch("(ish|osh)(st)?|sy|st", insn.args):
                return Effect("fence")
            accesses = "w" if insn.args.endswith("st") else "rw"
            reach = [] if insn.args.startswith("ish") else ["dma"]
            reach += [] if insn.args.startswith(("ish", "osh")) else ["system"]
            reach += ["registers"] if insn.op == "dsb" else []
            return fence(accesses, accesses, *reach)
        if insn.op.startswith("ldrex"):
            return Effect("ll")
        return Effect("sc") if insn.op.startswith("strex") else None

    def registers(self, insn: Insn) -> tuple[list[str], list[str]]:
        names = re.findall(r"\b(?:r\d+|lr)\b", insn.args)
        if split(insn, "teq|tst|cmp|cmn|str[bhd]?|pldw?|push|stm|bx|blx|cbn?z")[0]:
            return [], names
        outputs = (
            len(names) if insn.op.startswith("pop") else 2 if split(insn, "ldrexd|ldrd")[0] else 1
        )
        return names[:outputs], names[outputs:]

    def template_faults(self, lines: list[str], constraints: str) -> Iterator[str]:
        # A register pair is named in the text, so only its declaration tells the compiler of it.
        for op, _, args in (line.strip().partition(" ") for line in lines):
            operands = args.split(", ")
            outputs = 0 if re.match("teq|cmp|strd", op) else 1 + (op in ("ldrexd", "ldrd"))
            for index, name in enumerate(operands):
                prefix = "(=&?|~)" if index < outputs else ""
                if re.fullmatch(r"r\d+", name) and not re.search(
                    rf"{prefix}{{{name}}}", constraints
                ):
                    yield f"an asm! uses {name} without declaring it"
        # On a CPU without `pldw`, the kernel writes the entry's instruction where the entry points.
        text = ";".join(line.strip() for line in lines)
        entry = (
            r"9: pldw (\S+);\.pushsection \.alt\.smp\.init, \S+;\.balign 4;\.long 9b - \.;"
            r"pld \1;\.popsection"
        )
        if "pldw" in text and not re.search(entry, text):
            yield "a pldw lacks its replacement for a uniprocessor"

    def accesses_memory(self, insn: Insn) -> bool:
        return not insn.op.startswith("pld")

    def width(self, insn: Insn) -> int:
        op = split(insn, "(ld|st)r(ex)?s?[bhd]?")[0]
        return {"b": 1, "h": 2, "r": 4, "x": 4, "d": 8}.get(op[-1:], 0)

    def count_steps(self, path: tuple[Insn, ...]) -> Iterator[str]:
        task: set[str] = set()
        for insn in path:
            place = re.search(r"\[(\w+)(.*)\]", insn.args)
            if insn.op.startswith("str") and place and place[1] in task:
                yield f"{insn.op} task{place[2]}"
            elif insn.op.startswith(("cps", "msr")):
                # A per-CPU update keeps preemption away by disabling interrupts.
                yield str(insn).partition(",")[0]
            else:
                yield ""
            written = self.registers(insn)[0]
            task -= set(written)
            if insn.op == "mrc" and re.search(r"c13, c0, #(0x)?3$", insn.args):
                task |= set(written)

    def sequence_faults(self, ours: Summary, model: Summary) -> Iterator[str]:
        """Yields a fault if a loop differs from C's in an instruction, a width or a condition."""
        mine, theirs = (sorted(set(_loops(side.reachable))) for side in (ours, model))
        if mine != theirs:
            yield f"its loop differs from C's: {mine} for {theirs}"
        if mine and not any(insn.op.startswith("pld") for insn in ours.success_path):
            yield "no prefetch comes before its loop"
        # The paths that are compared skip a barrier that is behind a branch, as add_unless's is.
        if _barrier_follows_store(model) and not _barrier_follows_store(ours):
            yield "weaker: no barrier follows its loop"


ARCHITECTURE = Arm()
