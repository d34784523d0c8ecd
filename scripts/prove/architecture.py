# SPDX-License-Identifier: GPL-2.0
"""What the proof needs to know of an architecture."""

import importlib
from dataclasses import dataclass

from .assembly import Assembler
from .controls import Control
from .steps import Reader
from .trace import Machine


@dataclass(frozen=True)
class Architecture:
    """`controls` has a list for each variant of the module. A sole variant's name is empty."""

    machine: type[Machine]
    reader: Reader
    assembler: type[Assembler]
    controls: dict[str, list[Control]]


def load(name: str) -> Architecture:
    """Returns the `ARCHITECTURE` of scripts/architectures/NAME/prove.py."""
    found: Architecture = importlib.import_module(f"architectures.{name}.prove").ARCHITECTURE
    return found
