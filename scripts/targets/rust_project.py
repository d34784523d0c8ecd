# SPDX-License-Identifier: GPL-2.0
"""rust_project.py DIR TOP: prints DIR/rust-project.json with katomic and the crates in TOP."""

import json
import re
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def crate_roots(top: Path) -> list[Path]:
    """Returns the files below `top` that have a `module!`, or whose object a Kbuild file lists."""

    def is_ours(path: Path) -> bool:
        if top != ROOT:
            return ROOT.is_relative_to(top) and path.is_relative_to(ROOT)
        return path.relative_to(ROOT).parts[0] in ("build", "src")

    files = [
        path for name in ("Kbuild", "Makefile") for path in top.rglob(name) if not is_ours(path)
    ]
    listed = {
        file.parent / f"{stem}.rs"
        for file in files
        for stem in re.findall(r"([\w/-]+)\.o\b", file.read_text(errors="replace"))
    }
    declares = re.compile(rb"^[\w:]*module\w*! *{", re.MULTILINE)
    sources = sorted(path for path in top.rglob("*.rs") if path.is_file() and not is_ours(path))
    return [path for path in sources if path in listed or declares.search(path.read_bytes())]


def main() -> None:
    folder, top = Path(sys.argv[1]), Path(sys.argv[2]).resolve()
    project = json.loads((folder / "rust-project.json").read_text())
    crates = project["crates"]
    index = {crate["display_name"]: number for number, crate in enumerate(crates)}
    config = [*crates[index["kernel"]]["cfg"], "MODULE"]

    def add(name: str, path: Path, uses: list[str], cfg: list[str], env: dict[str, str]) -> None:
        index[name] = len(crates)
        crates.append(
            {
                "display_name": name,
                "root_module": str(path),
                "edition": "2021",
                "is_workspace_member": True,
                "deps": [{"crate": index[used], "name": used} for used in uses],
                "cfg": config + cfg,
                "env": {"RUST_MODFILE": name, **env},
                "source": {"include_dirs": [str(path.parent), str(folder)], "exclude_dirs": []},
            }
        )

    base = ["core", "kernel", "pin_init"]
    backend = re.findall(r'katomic_backend="\w+"', (folder / ".katomic/.lib.o.cmd").read_text())[:1]
    bindings = {"KATOMIC_BINDINGS": str(folder / ".katomic/bindings.rs")}
    features = re.findall(r"--cfg=(\w+)", (folder / ".katomic/features").read_text())
    add("katomic", ROOT / "src/lib.rs", base, backend + features, bindings)
    for path in crate_roots(top):
        add(path.stem.replace("-", "_"), path, [*base, "katomic"], [], {})
    json.dump(project, sys.stdout, indent=1)


if __name__ == "__main__":
    main()
