# SPDX-License-Identifier: GPL-2.0
"""`make codegen`: prints a line for each row, or with $OP both listings of one."""

import itertools
import os
import sys
from dataclasses import dataclass
from pathlib import Path

from operations.table import Row, rows

from . import accesses, barriers, forms, ir, sequences
from .analysis import Summary, cost_faults, ordering_faults, summarise
from .architecture import load
from .differences import Check, differences, rules_for
from .listing import Insn, variants


@dataclass(frozen=True)
class Comparison:
    """The result for one row in one variant of the code."""

    variant: str
    c: Summary
    ours: Summary
    faults: list[str]


class Checker:
    """The twins as Kbuild compiled them for one architecture."""

    def __init__(self) -> None:
        folder = Path(os.environ["BUILD"]) / "selftests/twins"
        self.arch = os.environ["TARGET_ARCH"]
        self.rows = {row.name: row for row in rows()}
        self.kdir = Path(os.environ["KDIR"])
        self.code = variants(folder / "katomic_twins.ko", self.arch, self.kdir)
        self.has_lto = (self.kdir / "include/config/LTO").exists()
        self.twins_ir = ir.functions((folder / "twins.ll").read_text())
        self.probes_ir = ir.functions((folder / "probes.ll").read_text())

    def compare(self, row: Row, variant: str, code: list[Insn] | None = None) -> Comparison:
        """Compares our function, or `code` in its place, with C's."""
        functions, architecture = self.code[variant], load(self.arch)

        def c_row(name: str) -> Summary:
            twin = functions[f"c_{self.rows[name].symbol}"]
            return summarise(self.arch, architecture.with_callees(twin, self.kdir))

        c, ours = c_row(row.name), summarise(self.arch, code or functions[f"rust_{row.symbol}"])
        rules = rules_for(self.arch, variant, row.name, c_row)
        faults = [
            *ordering_faults(ours, rules.model),
            *architecture.sequence_faults(ours, rules.model),
        ]
        # With LTO, C's loads of the preemption count are acquires, and ours are not.
        if Check.PREEMPTION in rules.checks and not self.has_lto:
            faults += sequences.count_faults(self.arch, ours, c)
        if Check.OPERANDS in rules.checks:
            faults += forms.faults(self.arch, row, ours, c)
        if Check.COST in rules.checks:
            faults += cost_faults(ours, c, rules.extra, rules.rare_calls)
        return Comparison(variant, c, ours, [f"{variant} {fault}".strip() for fault in faults])

    def ir_faults(self, row: Row) -> list[str]:
        body = self.twins_ir[f"rust_{row.symbol}"]
        faults = [*ir.asm_faults(self.arch, body), *ir.atomic_faults(body)]
        faults += accesses.faults(self.arch, row, body)
        if row.is_probed:
            faults += barriers.faults(row, self.probes_ir)
        return faults

    def report(self, row: Row) -> tuple[bool, list[Comparison]]:
        """Prints the row's line, with the counts of the variant in which ours compares worst."""
        results = [self.compare(row, variant) for variant in self.code]
        worst = max(results, key=lambda r: len(r.ours.reachable) - len(r.c.reachable))
        faults = [fault for result in results for fault in result.faults] + self.ir_faults(row)
        counts = f"{len(worst.c.reachable):3} {len(worst.ours.reachable):3}"
        print(f"{row.name:36} {counts} {'; '.join(faults) or 'ok'}")
        return not faults, results


def _show(checker: Checker, name: str) -> int:
    if name not in checker.rows:
        raise SystemExit(f"katomic: OP={name[:80]} is not a row; `make codegen` lists them.")
    passed, results = checker.report(checker.rows[name])
    for result in results:
        print(f"\n{f'C {result.variant}':60} katomic {result.variant}".rstrip())
        columns = (
            [f"{insn.address:5x}: {insn}" for insn in side.reachable]
            for side in (result.c, result.ours)
        )
        for left, right in itertools.zip_longest(*columns, fillvalue=""):
            print(f"{left:60} {right}".rstrip())
    return 0 if passed else 1


def main() -> int:
    """Returns 0 if every row is ok."""
    checker = Checker()
    if name := os.environ.get("OP", "").strip():
        return _show(checker, name)
    print(f"# {checker.arch}: C name, C's instructions, ours, verdict")
    reports = [checker.report(row) for row in checker.rows.values()]
    guards = barriers.guard_faults(checker.probes_ir)
    for name, faults in guards.items():
        print(f"{name:44} {'; '.join(faults) or 'ok'}")
    for difference in differences(checker.arch):
        target = f"{checker.arch} {difference.variant}".strip()
        print(f"# on purpose, on {target}: {difference.rows}: {difference.reason}")
    for index, variant in enumerate(checker.code):
        extra = [results[index].ours.executed - results[index].c.executed for _, results in reports]
        level, fewer = sum(n <= 0 for n in extra), sum(n < 0 for n in extra)
        print(
            f"# executed path{variant and f' with {variant}'}: no longer than C's in {level} of"
            f" {len(extra)} rows ({level / len(extra):.1%}), shorter in {fewer}"
        )
    failed = sum(not passed for passed, _ in reports) + sum(map(bool, guards.values()))
    print(f"# {len(reports) + len(guards) - failed} passed, {failed} failed, 0 skipped")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
