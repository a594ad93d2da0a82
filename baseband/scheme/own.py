"""A researcher's own beams and mixings, checked before anything relies on them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from baseband.scheme.design import Design, invertible, rounded
from phy.arrays import Complex, Mask, Real
from phy.errors import CmirError

BeamFunction = Callable[[Complex, Mask], Complex]
Mixing = Callable[[Mask], Real] | Sequence[Sequence[float]] | Real


@dataclass(frozen=True)
class OwnBeams:
    """Every node knows these, as it knows the plan: on the radio link users repeat `receive`."""

    transmit: BeamFunction | None = None
    receive: BeamFunction | None = None


def beam_function(given: Any, name: str) -> None:
    if given is not None and not callable(given):
        raise CmirError(f"{name} must be a function f(channel, member); not {given!r:.60}.")


def mixing_given(given: Any, name: str) -> Mixing | None:
    """A function as it is, and a matrix as tuples, which settings can compare."""
    if given is None or callable(given):
        function: Mixing | None = given
        return function
    return tuple(map(tuple, _matrix(given, name).tolist()))


def own_beams(function: BeamFunction, setting: str, channel: Complex, member: Mask) -> Complex:
    """What `function` returns for a stage, scaled so that its largest entry is 1.

    channel: (subcarriers, antennas, users). Returns (subcarriers, groups, antennas).
    """
    name, antennas = _named(setting, function), channel.shape[1]
    returned = function(channel.astype(complex), member.copy())
    try:
        beams = np.array(returned, complex)
    except (TypeError, ValueError):
        raise CmirError(f"{name} must return an array of numbers; not {returned!r:.60}.") from None
    if beams.shape != (shape := (len(channel), len(member), antennas)):
        found = "None" if returned is None else f"the shape {beams.shape}"
        raise CmirError(
            f"{name} must return (subcarriers, groups, antennas) = {shape}; not {found}."
        )
    if not np.isfinite(beams).all():
        raise CmirError(f"{name} returned a NaN or an infinity.")
    return np.asarray(beams / (np.abs(beams).max() or 1))


def with_own_mixings(design: Design, uplink: Mixing | None, downlink: Mixing | None) -> Design:
    """A strategy whose uplink mixes nothing keeps that uplink."""
    if uplink is not None and design.strategy.literal:
        raise CmirError("Strategy paper is the paper's own uplink. Give uplink_mixing to balanced.")
    if uplink is not None and design.strategy.mixes_uplink:
        design = replace(design, uplink=_checked(uplink, "uplink_mixing", design, design.uplink))
    if downlink is not None:
        found = _checked(downlink, "downlink_mixing", design, design.downlink)
        design = replace(design, downlink=found)
    return design


def _checked(given: Mixing, setting: str, design: Design, default: Real) -> Real:
    name = _named(setting, given) if callable(given) else setting
    mixing = _matrix(given(design.layout.member.copy()) if callable(given) else given, name)
    if mixing.shape != default.shape:
        raise CmirError(
            f"{name} must give (slots, groups) = {default.shape} for t={design.part.cache}; "
            f"not {mixing.shape}."
        )
    mixing = rounded(mixing / (np.abs(mixing).max() or 1))
    if not invertible(design.layout, mixing):
        raise CmirError(f"{name} must have independent columns for the groups of each user.")
    return mixing


def _matrix(given: Any, name: str) -> Real:
    try:
        matrix = np.array(given, complex)
    except (TypeError, ValueError):
        matrix = np.zeros(0, complex)
    if matrix.ndim != 2 or matrix.imag.any():
        raise CmirError(f"{name} must give a real matrix, (slots, groups).")
    if not np.isfinite(matrix).all():
        raise CmirError(f"{name} gave a NaN or an infinity.")
    return matrix.real


def _named(setting: str, function: object) -> str:
    inner = getattr(function, "func", function)
    return f"{setting} ({getattr(inner, '__name__', type(inner).__name__)})"
