"""`--vary NAME=VALUES`: its values as people type them, and their way into Settings."""

import inspect
from collections.abc import Collection, Iterable, Mapping
from typing import Any, get_args

from baseband.cli import channel_options, parse
from baseband.cli.options import Chosen, Command
from baseband.measure.experiment import Value
from baseband.measure.studies import SettingsFor
from baseband.measure.vary import OPTIONS, WORDS, Option, checked_name, exact
from baseband.settings import Settings
from phy.errors import CmirError


def read_vary(given: Iterable[str] | None, offered: Collection[str]) -> dict[str, list[Value]]:
    """Each option's values, by column. A range with no step counts in ones."""
    vary: dict[str, list[Value]] = {}
    for text in given or ():
        name, _, values = text.partition("=")
        if not values.strip():
            raise CmirError(f"--vary {text!r} is not NAME=VALUES, as in qam=4,16 or seed=1:5:1.")
        option, flag = OPTIONS[checked_name(name, offered)], f"--vary {name.strip()}"
        listed = vary.setdefault(option.column, [])
        for item in map(str.strip, values.split(",")):
            if option.name in WORDS or item.lower() == "auto":
                listed.append(item)
                continue
            ends = [_number(end, option, flag) for end in item.split(":")]
            span = ":".join(repr(end).removesuffix(".0") for end in [*ends, 1][: max(3, len(ends))])
            listed += parse.number_range(span, flag) if ends[1:] else ends
    return vary


def _number(text: str, option: Option, flag: str) -> float:
    """In the form that the option itself takes: `10ms`, `2.4GHz` or `3/4`."""
    if option.name == "delay_spread":
        return parse.duration(text, flag)
    if option.field.endswith("_s"):
        return channel_options.seconds(text, flag)
    if option.field.endswith("_hz") and text[-1:].isalpha():
        return parse.frequency(text.removeprefix("-"), flag) * (-1 if text[0] == "-" else 1)
    return float(parse.fraction(text, flag)) if "/" in text else parse.number(text, flag)


def settings_for(chosen: Chosen, groups: Iterable[Command], **overrides: Any) -> SettingsFor:
    """Settings as if each varied value had been typed, so that other defaults follow it."""
    parameters = [p for group in groups for p in inspect.signature(group).parameters.values()]
    types = {each.name: get_args(each.annotation)[0] for each in parameters}

    def settings(changes: Mapping[str, Value]) -> Settings:
        values = {name: chosen[name] for name in types}
        for column, value in changes.items():
            option = OPTIONS[column]
            name = option.name if option.name in types else option.field
            if types[name] in (str, str | None) and value is not None:
                value = f"{exact(column, value)}{'s' * option.field.endswith('_s')}"
            values[name] = value
        return Chosen(values).settings(**overrides)

    return settings
