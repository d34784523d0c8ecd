# SPDX-License-Identifier: GPL-2.0
"""rust_project.py DIR: prints DIR/rust-project.json with the library and its modules added."""

import json
import re
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def main() -> None:
    folder = Path(sys.argv[1])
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
    add("katomic", ROOT / "src/lib.rs", base, backend, bindings)
    for top in ("samples", "bench", "selftests"):
        for path in sorted((ROOT / top).rglob("*.rs")):
            if re.search(r"^module! {", path.read_text(), re.MULTILINE):
                add(path.stem, path, [*base, "katomic"], [], {})
    json.dump(project, sys.stdout, indent=1)


if __name__ == "__main__":
    main()
