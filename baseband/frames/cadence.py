"""When CSI feedback or a CSI broadcast is repeated, and how many beam pilots a frame gets."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

CONTROL_EVERY = 40
"""Data frames between copies of the CSI, where nothing can ask for one."""
FIRST_BEAM_PILOTS = 4
LATER_BEAM_PILOTS = 2

Item = TypeVar("Item")


class Cadence:
    """Follows one sender's data frames."""

    def __init__(self) -> None:
        self._frames = 0
        self._stage: object = None

    def control_due(self) -> bool:
        """Call once before each data frame of an open loop. One more copy comes after the last."""
        self._frames += 1
        return (self._frames - 1) % CONTROL_EVERY == 0

    def forget_beams(self) -> None:
        """A CSI broadcast went out, after which users measure the beams anew."""
        self._stage = None

    def beam_pilots(self, stage: object) -> int:
        """Sets of them for the next downlink frame."""
        same, self._stage = stage is self._stage, stage
        return LATER_BEAM_PILOTS if same else FIRST_BEAM_PILOTS

    def skip(self, stage: object, frames: int, open_loop: bool) -> tuple[int, int]:
        """Pass a run of one stage's frames at once.

        Returns how many follow a control frame, and how many have FIRST_BEAM_PILOTS.
        """
        stop = self._frames + frames if open_loop else 1
        due = range(self._frames + -self._frames % CONTROL_EVERY, stop, CONTROL_EVERY)
        changed = self.beam_pilots(stage) == FIRST_BEAM_PILOTS and self._frames not in due
        self._frames += frames
        return len(due), len(due) + changed


def with_control(frames: Iterable[Item]) -> Iterator[Item | None]:
    """An open loop's data frames, with None wherever a control frame goes."""
    cadence = Cadence()
    for frame in frames:
        if cadence.control_due():
            yield None
        yield frame
    yield None
