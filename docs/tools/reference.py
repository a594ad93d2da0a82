"""Writes docs/reference from the program itself: `python -m docs.tools.reference`.

Commands come from the command line, and Python names from each package's `__all__`. Fields and
trace arrays come from real runs, with their meanings from a docstring or from the TOML files here.
One with no meaning, or a meaning that nothing uses, is an error.
"""

import inspect
import json
import re
import shlex
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import chdir, redirect_stderr, redirect_stdout
from importlib import import_module
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np
import typer

from baseband.cli.help import COMMANDS, EXAMPLES, commands
from baseband.cli.main import app, main

HERE = Path(__file__).resolve().parent
FIELDS_ONLY = ("Fading", "Impairments", "Network", "Settings")
"""Options to fill in. What cmir derives from them is of no use to a caller."""
NOTICE = "<!-- Written by `make docs`. Edit the source, or docs/tools. -->"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = (header, ["---"] * len(header), *rows)
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def literal(text: str) -> str:
    """Help text, which Markdown must not take for markup."""
    text = re.sub(r"([*<|$\[])", r"\\\1", " ".join(text.split())).replace(r"\<", "&lt;")
    return re.sub(r"(?<![\w`-])(--?[a-zA-Z][\w-]*)", r"`\1`", text)


def commands_page() -> Iterator[str]:
    yield "# Commands"
    yield (
        "`cmir COMMAND --help` prints the same. Write a code rate as `1/2` or `0.5`, a frequency "
        "as `10e6`, `10M` or `2.45GHz`, and a time as `10ms`. Names ignore letter case."
    )
    every, order = commands(typer.main.get_command(app)), " ".join(COMMANDS.values()).split()
    for name in sorted(every, key=lambda name: order.index(name.split()[0])):
        command = every[name]
        yield f"## cmir {name}"
        yield from map(literal, str(command.help).split("\n\n"))
        yield f"```\ncmir {name} {' '.join(command.usage())}\ncmir {name} {EXAMPLES[name]}\n```"
        for subject, rows in command.sections(typer.Context(command)).items():
            cells = ((f"`{typed.replace('|', ' or ')}`", literal(text)) for typed, text in rows)
            yield table((subject, "Meaning"), cells)


def python_page() -> Iterator[str]:
    yield "# Python"
    yield (
        "These names are public, and later releases keep them. The library never prints: its "
        "notices go to the logger `cmir`. The site shows each docstring here, as `help(NAME)` does."
    )
    seen = []
    for package in map(import_module, ("baseband", "phy", "waveforms")):
        yield f"## {package.__name__}"
        yield str(package.__doc__).partition("\n\n")[0]
        things = [getattr(package, name) for name in package.__all__]
        for thing in sorted(things, key=inspect.isclass):
            if thing in seen:
                yield f"`{thing.__name__}` is the same as in `baseband`."
            else:
                plain = "\n    options: {members: false}" * (thing.__name__ in FIELDS_ONLY)
                yield f"::: {thing.__module__}.{thing.__name__}{plain}"
            seen.append(thing)


def printed(line: str) -> list[Any]:
    """The JSON of a command, or of several that are joined by & and run at once."""
    if "&" in line:
        start = [sys.executable, "-m", "baseband"]
        started = [
            subprocess.Popen([*start, *shlex.split(each), "--json"], stdout=subprocess.PIPE)
            for each in line.split("&")
        ]
        return [json.loads(process.communicate()[0]) for process in started]
    with redirect_stdout(StringIO()) as out, redirect_stderr(StringIO()) as errors:
        if main([*shlex.split(line), "--json"]):
            raise SystemExit(f"cmir {line}: {errors.getvalue()}")
    return [json.loads(out.getvalue())]


def attributes(path: str) -> dict[str, str]:
    """What a public class's docstring says of each attribute."""
    module, _, name = path.rpartition(".")
    listed = inspect.getdoc(getattr(import_module(module), name)).partition("Attributes:\n")[2]
    pairs = re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", listed.partition("\n\n")[0], re.M)
    return {key: " ".join(text.replace("None", "null").split()) for key, text in pairs}


def fields(documents: Iterable[dict[str, Any]]) -> dict[str, set[str]]:
    """Each field, or each column of a sweep, with all the keys that lie inside it."""

    def inside(value: Any) -> set[str]:
        if isinstance(value, dict):
            return {*value}.union(*map(inside, value.values()))
        return set().union(*map(inside, value)) if isinstance(value, list) else set()

    found: dict[str, set[str]] = {}
    for document in documents:
        is_sweep = document.keys() <= {"ok", "rows"}
        for row in document["rows"] if is_sweep else [document]:
            for name, value in row.items():
                found.setdefault(re.sub(r"^user\d+_.*", "user1_ber", name), set()).update(
                    inside(value) - {"uplink", "downlink"}
                )
    return found


def fields_page() -> Iterator[str]:
    given = tomllib.loads((HERE / "fields.toml").read_text())
    yield "# Output fields"
    yield given["about"]
    for name in "abc":
        Path(name).write_text(name * 2000)
    shared, unused = given["shared"], set(given["shared"])
    for output in given["output"]:
        yield f"## {output['title']}"
        yield output.get("about", "")
        found = fields(document for line in output["runs"] for document in printed(line))
        documented = attributes(output["docstring"]) if "docstring" in output else {}
        own, rows = output.get("fields", {}), []
        meanings = shared | documented | own
        unused = (unused - found.keys()) | {f"{output['title']}: {n}" for n in own.keys() - found}
        for name, keys in found.items():
            if name.endswith(("_low", "_high")):
                continue
            if missing := {key for key in keys if f"`{key}`" not in meanings.get(name, "")}:
                raise SystemExit(f"{output['title']}: {name} does not explain {sorted(missing)}.")
            if name not in meanings:
                raise SystemExit(f"{output['title']}: {name} has no meaning in fields.toml.")
            ends = [f"{name.removesuffix('_s')}_{end}" for end in ("low", "high")]
            named = (f"`{each}`" for each in (name, *ends) if each in found)
            rows.append((", ".join(named), meanings[name]))
        yield table(("Field", "Meaning"), rows)
    if unused:
        raise SystemExit(f"No run gives these fields: {sorted(unused)}.")


def trace_page() -> Iterator[str]:
    given = tomllib.loads((HERE / "trace.toml").read_text())
    for strategy in ("xor", "tuned"):
        printed(f"exchange -K 3 --model radio --strategy {strategy} --trace {strategy}.npz")
    arrays = {**np.load("xor.npz"), **np.load("tuned.npz")}
    listed = {name for section in given["section"] for name in section.get("arrays", ())}
    if odd := listed ^ {re.sub("^(sum|relay)_", "", name) for name in arrays}:
        raise SystemExit(f"trace.toml and a real trace differ in {sorted(odd)}.")
    yield "# Trace arrays"
    yield given["about"]
    for section in given["section"]:
        yield f"## {section['title']}"
        yield section.get("about", "")
        rows = [
            (f"`{name}`", f"({axes})", arrays[name].dtype.name, meaning)
            for name, (axes, meaning) in section.get("arrays", {}).items()
        ]
        yield table(("Name", "Shape", "Type", "Meaning"), rows) if rows else ""
        yield section.get("after", "")


if __name__ == "__main__":
    for page in (commands_page, python_page, fields_page, trace_page):
        name = page.__name__.removesuffix("_page")
        if name in (sys.argv[1:] or [name]):
            with tempfile.TemporaryDirectory() as folder, chdir(folder):
                title, *parts = (part.strip() for part in page())
            text = "\n\n".join(filter(None, (title, NOTICE, *parts)))
            (HERE.parent / "reference" / f"{name}.md").write_text(f"{text}\n")
