# SPDX-License-Identifier: GPL-2.0
"""`make prove`: prints a line for each row, type and control, or with $OP the tests of one."""

import os
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from codegen import listing
from operations.table import Row, rows

from . import architecture, herd, protocols
from .architecture import Architecture
from .claims import Claim, Claims, is_covered, why_skipped
from .herd import Verdict
from .litmus import CWriter
from .races import NotAtomicError
from .shapes import ALONE, SHAPES
from .trace import Tracer, UntranslatableError


@dataclass(frozen=True)
class Test:
    """One shape as two litmus tests, with the C operation and with our instructions.

    If `must_occur` is set, both models must allow the outcome.
    """

    title: str
    c: str
    ours: str
    must_occur: bool


@dataclass
class Proof:
    """A row or a control. `error` is why it has no tests, or not all of them."""

    name: str
    is_control: bool = False
    tests: list[Test] = field(default_factory=list)
    error: str = ""
    why_skipped: str = ""

    def add(self, arch: Architecture, variant: str, claim: Claim) -> None:
        for shape in (ALONE, *SHAPES):
            if claim.c.kind in shape.kinds:
                ours = arch.assembler(claim.c.kind, claim.steps).write(shape)
                title = f"{shape.name}, with {variant}" if variant else shape.name
                self.tests.append(Test(title, CWriter(claim.c).write(shape), ours, shape is ALONE))


def _controls(arch: Architecture, variant: str, row: Row, claims: list[Claim]) -> Iterator[Proof]:
    """Yields a proof of each weakened form of the row that the architecture lists."""
    for control in arch.controls[variant]:
        if control.row == row.name:
            proof = Proof(f"control: {f'{variant} {control}'.strip()}", is_control=True)
            for claim in claims:
                proof.add(arch, variant, replace(claim, steps=control.weaken(claim.steps)))
            yield proof


def _add_variant(
    proof: Proof, row: Row, arch: Architecture, variant: str, claims: Claims
) -> list[Proof]:
    """Adds one variant's tests to the row's proof, or else an error. Returns the row's controls."""
    try:
        found = claims.of(row)
        for claim in found:
            proof.add(arch, variant, claim)
        return list(_controls(arch, variant, row, found))
    except UntranslatableError as error:
        proof.error = f"the translation does not know {error}"
    except NotAtomicError as error:
        proof.error = str(error)
    return []


def _collect(name: str, arch: Architecture, only: str) -> list[Proof]:
    """Returns the proofs of all rows, or of the one that `only` names, and then their controls."""
    module = Path(os.environ["BUILD"], "selftests/twins/katomic_twins.ko")
    chosen = [row for row in rows() if is_covered(row) and only in ("", row.name)]
    if not chosen:
        raise SystemExit(f"katomic: OP={only[:80]} is not among the rows that `make prove` lists.")
    proofs = {row: Proof(row.name, why_skipped=why_skipped(row)) for row in chosen}
    provable = [row for row in chosen if not why_skipped(row)]
    controls = []
    for variant, functions in listing.variants(module, name, Path(os.environ["KDIR"])).items():
        claims = Claims(arch.reader, Tracer(arch.machine(name), listing.text(module), functions))
        for row in provable:
            controls += _add_variant(proofs[row], row, arch, variant, claims)
    return [*proofs.values(), *controls]


def _show(test: Test, verdicts: dict[str, Verdict]) -> None:
    print(f"\n# {test.title}")
    for text in (test.c, test.ours):
        print(f"\n{text}{verdicts[text].report}")


def _report(proof: Proof, verdicts: dict[str, Verdict], verbose: bool) -> str:
    """Prints the proof's line, and returns passed, failed or skipped."""
    owed = [test for test in proof.tests if verdicts[test.c].forbidden]
    broken = [test for test in owed if not verdicts[test.ours].forbidden]
    alone = (test for test in proof.tests if test.must_occur)
    empty = [test for test in alone if verdicts[test.c].forbidden or verdicts[test.ours].forbidden]
    if proof.why_skipped:
        result, note = "skipped", f"skip: {proof.why_skipped}"
    elif proof.error or not owed:
        result, note = "failed", f"FAIL: {proof.error or 'the kernel forbids nothing'}"
    elif empty:
        result, note = "failed", "FAIL: its tests cannot take its path"
    elif proof.is_control and broken:
        result, note = "passed", f"ok: it fails {broken[0].title}"
    elif proof.is_control:
        result, note = "failed", "FAIL: the weaker sequence passes"
    elif broken:
        result, note = "failed", f"FAIL: the model allows {broken[0].title}"
    else:
        result, note = "passed", f"ok: outcomes forbidden: {len({test.ours for test in owed})}"
    print(f"{proof.name:40} {note}")
    if not proof.is_control:
        for test in empty[:1] or broken[:1] or (dict.fromkeys(owed) if verbose else []):
            _show(test, verdicts)
    return result


def _prove_rows(only: str) -> Counter[str]:
    name = os.environ["TARGET_ARCH"]
    arch = architecture.load(name)
    proofs = _collect(name, arch, only)
    tests = [test for proof in proofs for test in proof.tests]
    verdicts = herd.judge(test.c for test in tests)
    needed = (test.ours for test in tests if test.must_occur or verdicts[test.c].forbidden)
    ours = herd.judge(needed, arch.assembler.MODEL)
    print(f"# {len(verdicts)} litmus tests in C, and {len(ours)} of our instructions")
    verdicts |= ours
    return Counter(_report(proof, verdicts, bool(only)) for proof in proofs)


def main() -> int:
    """Returns 0 if nothing failed."""
    only = os.environ.get("OP", "").strip()
    if only == "types" or only.startswith("types/"):
        totals = protocols.prove(only.partition("/")[2])
    elif only:
        totals = _prove_rows(only)
    else:
        totals = _prove_rows("") + protocols.prove("")
    print(", ".join(f"{totals[kind]} {kind}" for kind in ("passed", "failed", "skipped")))
    return 1 if totals["failed"] else 0


if __name__ == "__main__":
    sys.exit(main())
