# SPDX-License-Identifier: GPL-2.0
"""Proves the types' protocols, and that each ordering in them is needed."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from . import herd
from .exemptions import EXEMPTIONS
from .source import Block, MismatchError, Site, orderings, renamings
from .template import WEAKER, Template

_FOLDER = Path(__file__).with_name("types")
_RESULTS = {"ok": "passed", "FAIL": "failed", "skip": "skipped"}


def _say(name: str, note: str) -> str:
    """Prints a line, and returns passed, failed or skipped."""
    print(f"{name:40} {note}")
    return _RESULTS[note.partition(":")[0]]


def _protocols(templates: dict[str, Template], verbose: bool) -> Iterator[str]:
    """The model must forbid each test's outcome."""
    verdicts = herd.judge(test for template in templates.values() for test in template.tests())
    for name, template in templates.items():
        tests = list(template.tests())
        broken = [test for test in tests if not verdicts[test].forbidden]
        if broken:
            sites = ", ".join(map(str, sorted(template.sites)))
            yield _say(name, f"FAIL: the model allows its outcome or a data race, with {sites}")
        else:
            yield _say(name, f"ok: outcomes forbidden: {len(tests)}")
        for test in broken[:1] or (tests if verbose else []):
            print(f"\n{test}{verdicts[test].report}")


def _controls(templates: dict[str, Template]) -> Iterator[str]:
    """Each ordering must be in a test that fails if it is one step weaker, or be exempt."""
    yield from (_say("types", f"FAIL: {renaming}") for renaming in renamings())
    exempt: dict[Site, str] = {}
    for file, heading, quotation, reason in EXEMPTIONS:
        try:
            exempt |= dict.fromkeys(Block(file, heading).orderings_in(quotation), reason)
        except MismatchError as error:
            yield _say("types", f"FAIL: {error} (exemptions.py)")
    tested = {site for each in templates.values() for site in each.sites if WEAKER[site.word]}
    for site in orderings():
        if site in exempt:
            yield _say("types", f"skip: {site}: {exempt[site]}")
        elif site not in tested:
            yield _say("types", f"FAIL: no test in scripts/prove/types/ has {site}")
    controls = {
        (site, weaker): {
            test: name
            for name, template in templates.items()
            if site in template.sites
            for test in template.tests(site, weaker)
        }
        for site in sorted(tested - exempt.keys())
        for weaker in WEAKER[site.word]
    }
    verdicts = herd.judge(test for tests in controls.values() for test in tests)
    for (site, weaker), tests in controls.items():
        failed = [name for test, name in tests.items() if not verdicts[test].forbidden]
        note = f"ok: it fails {failed[0]}" if failed else "FAIL: the weaker ordering passes"
        yield _say(f"control: {weaker} for {site}", note)


def prove(only: str) -> Counter[str]:
    """Prints a line for each test and each control, or shows the one test that `only` names."""
    paths = [path for path in sorted(_FOLDER.glob("*.litmus")) if only in ("", path.stem)]
    if not paths:
        raise SystemExit(f"katomic: scripts/prove/types/ has no test named {only[:80]}.")
    totals: Counter[str] = Counter()
    templates = {}
    for path in paths:
        try:
            templates[f"types/{path.stem}"] = Template(path)
        except MismatchError as error:
            totals[_say(f"types/{path.stem}", f"FAIL: {error}")] += 1
    totals.update(_protocols(templates, verbose=bool(only)))
    # A control means nothing if its test fails anyway.
    if not only and not totals["failed"]:
        totals.update(_controls(templates))
    return totals
