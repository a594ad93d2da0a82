"""Where an exchange writes, checked before any work."""

import os
from dataclasses import dataclass
from pathlib import Path

from baseband.plan.library import check_outputs
from baseband.plan.plan import Plan
from phy.errors import CmirError

Place = str | os.PathLike[str]


@dataclass(frozen=True)
class Outputs:
    """`files` has each user's, or None for one that stays in memory. `inputs` must survive."""

    folder: Path | None
    files: list[Path | None]
    inputs: list[Path]

    @classmethod
    def of(
        cls, plan: Plan, out: Place | None, inputs: list[Path], **others: Place | None
    ) -> "Outputs":
        """`others` are further files to be written, by the names of their options."""
        folder = None if out is None else Path(out)
        files = [
            folder and folder / f"user{user}" / plan.files[file].name
            for user, file in enumerate(plan.wants, 1)
        ]
        named = {option: Path(path) for option, path in others.items() if path is not None}
        check_outputs([*filter(None, files), *named.values()], inputs)
        for option, path in named.items():
            if path.resolve() in [file.resolve() for file in files if file]:
                raise CmirError(
                    f"--{option} {path} is where a user's file goes; choose another name."
                )
        return cls(folder, files, inputs)
