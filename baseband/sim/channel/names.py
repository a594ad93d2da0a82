"""Tell from their names which variables hold the uplink, the downlink, delays and axes."""

import re

from phy.errors import CmirError

DELAYS = ("delayss", "delays", "pathdelays", "tau")
# A channel's name is made of these words, in any order.
_WORDS = {
    **dict.fromkeys(("uplink", "up", "ul"), "up"),
    **dict.fromkeys(("downlink", "down", "dl"), "down"),
    **dict.fromkeys(("taps", "cir"), "taps"),
    **dict.fromkeys(("subcarriers", "cfr", "csi", "freq"), "subcarriers"),
    **dict.fromkeys(("channel", "h"), "channel"),
}
_WORD = "|".join(_WORDS)


def meanings(name: str) -> set[str]:
    """What a variable's name says; nothing if it is not a channel's name."""
    if not re.fullmatch(f"(?:{_WORD}){{1,3}}", _stem(name)):
        return set()
    return {_WORDS[word] for word in re.findall(_WORD, _stem(name))}


def complex_parts(names: list[str]) -> dict[str, tuple[str, str]]:
    """The variables that hold the real and imaginary parts of one array, by that array's name.

    >>> complex_parts(["up_re", "up_im", "down", "downImag", "fs"])
    {'up': ('up_re', 'up_im'), 'down': ('down', 'downImag')}
    """
    by_plain, parts = {_plain(name): name for name in names}, {}
    for name in names:
        match = re.fullmatch(r"(.*?)[\s_-]*(imaginary|imag|im)", name, re.IGNORECASE)
        match = match or re.fullmatch(r"(?:imag|im)[\s_-]+(.*)", name, re.IGNORECASE)
        if match and (meanings(whole := match[1] or "H") or _stem(whole) in ("a", "")):
            forms = ("{}real", "{}re", "real{}", "re{}", "{}")
            wanted = (form.replace("{}", _plain(match[1])) for form in forms)
            real = next((by_plain[each] for each in wanted if each in by_plain), None)
            # Beside both parts, a variable with the whole's name is the channel itself.
            if real and by_plain.get(_plain(whole), real) == real:
                parts[whole] = real, name
    return parts


def directions(label: str, names: list[str]) -> tuple[str, str]:
    """The variables that hold the uplink and the downlink."""
    known = [name for name in names if meanings(name)]
    known = [name for name in known if _stem(name) == _plain(name)] or known
    others = [name for name in names if not _plain(name).endswith(("axes", *DELAYS))]
    if "a" in others and companion("a", DELAYS, names):
        others = ["a"]
    up, down = ([name for name in known if hop in meanings(name)] for hop in ("up", "down"))
    if len(up) == len(down) == 1 and up != down:
        return up[0], down[0]
    if not up and not down and len(both := known or others) == 1:
        return both[0], both[0]
    if len(up + down) == 1:
        problem = f"has {(up + down)[0]!r} but no {'downlink' if up else 'uplink'}"
    elif names:
        problem = f"holds {listed(known or names)}, and it is ambiguous which is the channel"
    else:
        problem = "holds no arrays"
    raise CmirError(
        f"{label} {problem}; save one array named H for both directions, or two named up and down."
    )


def companion(name: str, endings: tuple[str, ...], names: list[str]) -> str | None:
    """What describes `name`: `up_axes` or else `axes` for `up`, `tau_up` for `a_up`."""
    by_plain = {_plain(each): each for each in names}
    forms = (_plain(name) + "{}", _stem(name) + "{}", "{}", "{}" + _stem(name))
    if _stem(name) != _plain(name):
        forms = (*forms[:2], forms[3], forms[2])
    wanted = (form.replace("{}", ending) for form in forms for ending in endings)
    return next((by_plain[each] for each in wanted if each in by_plain), None)


def listed(names: list[str]) -> str:
    return ", ".join(map(repr, names[:8])) + (", ..." if len(names) > 8 else "")


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]", "", name.lower())


def _stem(name: str) -> str:
    """Without Sionna's `a`, as in `a_up` or `down_a`."""
    return _plain(re.sub(r"^a_|_a$", "", name))
