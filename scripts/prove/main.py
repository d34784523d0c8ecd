# SPDX-License-Identifier: GPL-2.0
"""`make prove`: prints a line for each row and each control, or with $OP the tests of one row."""

import os
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from codegen import listing
from operations.table import rows

from . import herd
from .assembly import WRITERS
from .claims import Claim, Claims, is_covered, why_skipped
from .controls import CONTROLS
from .herd import Verdict
from .litmus import CWriter
from .races import NotAtomicError
from .shapes import ALONE, SHAPES
from .trace import Tracer, UntranslatableError


@dataclass(frozen=True)
class Test:
    """One shape, with the C operation and with our instructions."""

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

    def add(self, arch: str, variant: str, claim: Claim) -> None:
        for shape in (ALONE, *SHAPES):
            if claim.c.kind in shape.kinds:
                ours = WRITERS[arch](claim.c.kind, claim.steps).write(shape)
                title = f"{shape.name}, with {variant}" if variant else shape.name
                self.tests.append(Test(title, CWriter(claim.c).write(shape), ours, shape is ALONE))


def _controls(arch: str, variant: str, row: str, claims: list[Claim]) -> Iterator[Proof]:
    for control in CONTROLS:
        if (control.targets, control.row) == (f"{arch} {variant}".strip(), row):
            proof = Proof(f"control: {f'{variant} {control}'.strip()}", is_control=True)
            for claim in claims:
                proof.add(arch, variant, replace(claim, steps=control.weaken(claim.steps)))
            yield proof


def _collect(arch: str, only: str) -> list[Proof]:
    module = Path(os.environ["BUILD"], "selftests/twins/katomic_twins.ko")
    table = {row.name: row for row in rows() if is_covered(row) and only in ("", row.name)}
    if not table:
        raise SystemExit(f"katomic: OP={only[:80]} is not among the rows that `make prove` lists.")
    proofs = {name: Proof(name, why_skipped=why_skipped(row)) for name, row in table.items()}
    for variant, functions in listing.variants(module, arch, Path(os.environ["KDIR"])).items():
        claims = Claims(arch, Tracer(arch, listing.text(module), functions))
        for name in (name for name in table if not proofs[name].why_skipped):
            try:
                found = claims.of(table[name])
                for claim in found:
                    proofs[name].add(arch, variant, claim)
                proofs |= {proof.name: proof for proof in _controls(arch, variant, name, found)}
            except UntranslatableError as error:
                proofs[name].error = f"the translation does not know {error}"
            except NotAtomicError as error:
                proofs[name].error = str(error)
    return list(proofs.values())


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


def main() -> int:
    """Returns 0 if nothing failed."""
    only = os.environ.get("OP", "").strip()
    proofs = _collect(os.environ["TARGET_ARCH"], only)
    tests = [test for proof in proofs for test in proof.tests]
    verdicts = herd.judge(test.c for test in tests)
    ours = herd.judge(test.ours for test in tests if test.must_occur or verdicts[test.c].forbidden)
    print(f"# {len(verdicts)} litmus tests in C, and {len(ours)} of our instructions")
    verdicts |= ours
    totals = Counter(_report(proof, verdicts, bool(only)) for proof in proofs)
    print(", ".join(f"{totals[kind]} {kind}" for kind in ("passed", "failed", "skipped")))
    return 1 if totals["failed"] else 0


if __name__ == "__main__":
    sys.exit(main())
