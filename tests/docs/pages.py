"""Runs the manual's examples, and checks the output that it shows.

    python -m tests.docs.pages [--update] [--figures] PAGE...

A page's `sh` and `python` blocks run in order, in an empty folder. A `text` block straight after
one is its output, in which a line of `...` stands for any lines. A command must end with status 0,
or with the one that its comment gives, as in `# ends with status 1`. A block that starts with
`# Needs` is not run. `--update` writes the real output into the blocks that differ.
`--figures` replaces each figure on the page by the picture of that name which its examples drew.
"""

import argparse
import io
import math
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path

from baseband.cli.main import main
from tests.support import ENVIRONMENT, ROOT

BLOCK = re.compile(r"^```(sh|python)\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.M | re.S)
NUMBER = re.compile(r"(?<![\w.])-?\d+(?:\.\d+)?(?:e[-+]?\d+)?")
PASSING = re.compile(r"^(Compiling kernels|Finding |Point \d+ of ).*\n", re.M)
"""Notices that depend on the machine's state."""
# The project is already set up, and the tests cannot run themselves.
MAKE = f"""make() {{ [ "$1" = test ] || command make -s -f {shlex.quote(str(ROOT))}/Makefile \\
    VENV={shlex.quote(sys.prefix)} -o {shlex.quote(sys.prefix)}/installed "$@"; }}"""


def commands(script):
    """A script's lines, with its loops written out."""

    def unroll(loop):
        body = loop[3].rstrip("; \n")
        return "\n".join(body.replace(f"${loop[1]}", value) for value in loop[2].split())

    script = re.sub(r"for (\w+) in (.*?); do(.*?)done", unroll, script, flags=re.S)
    return [line.strip() for line in script.replace("\\\n", "").splitlines() if line.strip()]


def run_shell(script):
    """Plain cmir commands run in this process, which saves their start-up."""
    printed = io.StringIO()
    for line in [script] if "&" in script else commands(script):
        if re.fullmatch(r"cmir [^|<>;$*\n]*", line.partition(" #")[0]):
            with redirect_stdout(printed), redirect_stderr(printed):
                status = main(shlex.split(line, comments=True)[1:])
        else:
            path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
            done = subprocess.run(
                ["bash", "-ec", f"{MAKE}\nexec 2>&1\n{line}"],
                env=ENVIRONMENT | {"PATH": path},
                stdout=subprocess.PIPE,
                text=True,
            )
            status = done.returncode
            printed.write(done.stdout)
        said = re.search(r"#.*status (\d)", line)
        assert status == (int(said[1]) if said else 0), f"{line}\n{printed.getvalue()}"
    return printed.getvalue()


def run_python(script, names):
    with redirect_stdout(io.StringIO()) as printed:
        exec(script, names)
    return printed.getvalue()


def same_line(shown, printed):
    """Another processor may round a borderline block differently, so numbers get 2%."""
    if NUMBER.sub("0", shown).split() != NUMBER.sub("0", printed).split():
        return False
    pairs = zip(NUMBER.findall(shown), NUMBER.findall(printed), strict=True)
    return all(math.isclose(float(a), float(b), rel_tol=0.02) for a, b in pairs)


def matches(shown, printed):
    """Both are lists of lines."""
    if shown[:1] == ["..."]:
        return any(matches(shown[1:], printed[skip:]) for skip in range(len(printed) + 1))
    if not (shown and printed):
        return shown == printed
    return same_line(shown[0], printed[0]) and matches(shown[1:], printed[1:])


def run_page(page, figures=False):
    """Returns each shown output that differs, as its match on the page and the real output."""
    wrong, names = [], {}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for block in BLOCK.finditer(page.read_text()):
            language, script, shown = block.groups()
            if script.startswith("# Needs"):
                continue
            printed = run_shell(script) if language == "sh" else run_python(script, names)
            lines = [line.rstrip() for line in PASSING.sub("", printed).strip("\n").splitlines()]
            if shown is not None and not matches(shown.splitlines(), lines):
                wrong.append((block, "".join(f"{line}\n" for line in lines)))
        for shown in re.findall(r"!\[.*?\]\((.*?)\)", page.read_text()) if figures else ():
            shutil.copy(Path(shown).name, page.parent / shown)
    return wrong


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--update", action="store_true")
    parser.add_argument("--figures", action="store_true")
    parser.add_argument("pages", nargs="+", type=lambda name: Path(name).resolve())
    options, failed = parser.parse_args(), False
    for page in options.pages:
        print(page.relative_to(ROOT), flush=True)
        for block, printed in reversed(run_page(page, options.figures)):
            print(f"{block[2]}prints\n{printed}")
            if options.update:
                text = page.read_text()
                page.write_text(text[: block.start(3)] + printed + text[block.end(3) :])
            failed = not options.update
    sys.exit(failed)
