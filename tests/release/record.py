"""Made `stored/`, run by the Python of an installation of release 0.1.0 (commit 8f45aeb).

Run it again only to pin more of that release. It refuses any other version.
"""

import json
import re
import shutil
import tempfile
from importlib import metadata
from pathlib import Path

import observe
from observe import STORED


def keep(name, document):
    """One entry a line, so that a change is easy to read."""
    text = json.dumps(document, indent=1)
    text = re.sub(r"\{[^{}\[\]]*\}|\[[^{}\[\]\"]*\]", lambda m: re.sub(r"\n *", " ", m[0]), text)
    (STORED / f"{name}.json").write_text(text + "\n")


def record(scratch):
    shutil.rmtree(STORED, ignore_errors=True)
    files, frames = observe.library(scratch), {}
    for name in observe.STRATEGIES:
        observe.run("plan", *files, *observe.PLAN, "--strategy", name, "--out", STORED / name)
        observe.fly(STORED / name, scratch / name)
        frames[name] = observe.frames(scratch / name)
    keep("frames", frames)
    keep("commands", observe.commands())
    keep("names", observe.names())
    keep("documents", observe.documents(scratch / "documents"))
    keep("recordings", {name: observe.recording(name, scratch / name) for name in observe.FORMATS})
    keep("seeded", {name: observe.seeded(name) for name in observe.STRATEGIES})
    for name in observe.SWEEPS:
        observe.sweep(name, 1, STORED / "sweeps" / f"{name}.csv")


if __name__ == "__main__":
    assert metadata.version("cmir") == "0.1.0"
    assert "site-packages" in observe.baseband.__file__
    with tempfile.TemporaryDirectory() as folder:
        record(Path(folder))
