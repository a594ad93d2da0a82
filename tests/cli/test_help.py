"""Help can be scanned, and its examples are commands that cmir takes."""

import re
import shlex

import pytest
import typer

from baseband.cli.help import EXAMPLES, OPTIONS, commands
from baseband.cli.main import app

COMMANDS = commands(typer.main.get_command(app))


@pytest.mark.parametrize("name", COMMANDS)
def test_help_ends_in_an_example_and_shows_no_python(cmir, name):
    shown = cmir(*name.split(), "--help").out
    assert shown.endswith(f"Example:\n  cmir {name} {EXAMPLES[name]}\n")
    assert not re.search(r"<\w\w|list\[|\[\[|\bNone\b|\bPath\b|\b(INTEGER|FLOAT)\b", shown)
    for parameter in COMMANDS[name].params:
        assert parameter.help, parameter.name
        assert parameter.param_type_name == "argument" or parameter.opts[-1] in shown
    assert all(section.count("\n  -") <= 13 for section in shown.split("\n\n"))


@pytest.mark.parametrize("name", COMMANDS)
def test_the_example_parses(name):
    COMMANDS[name].make_context(name, shlex.split(EXAMPLES[name]))


def test_no_summary_is_cut_short(cmir):
    shown = " ".join((cmir("--help").out + cmir("ber", "--help").out).split())
    for command in COMMANDS.values():
        assert " ".join(command.help.partition("\n\n")[0].split()) in shown


def test_no_option_has_two_subjects():
    names = " ".join(OPTIONS.values()).split()
    assert len(names) == len(set(names))
