"""The stopping rules of a point and of a curve."""

import math
from dataclasses import dataclass

import numpy as np

from baseband.measure.experiment import Counts, PointState

_ERRORS_A_TRIAL = 5
_FEWEST_BAD_TRIALS = 10
_ENOUGH_BAD_TRIALS = 100


@dataclass(frozen=True)
class Goal:
    """A point ends with the first trial that reaches `errors`, `frames`, `trials` or `seconds`.

    A curve ends with its first point whose frame error rate is below `target_fer`.
    """

    errors: float = math.inf
    frames: float = math.inf
    trials: float = math.inf
    seconds: float = math.inf
    target_fer: float = 0.0

    @property
    def bad_trials(self) -> float:
        """The errors must come from this many trials: one bad channel can supply hundreds."""
        spread = max(self.errors / _ERRORS_A_TRIAL, _FEWEST_BAD_TRIALS)
        return min(self.errors, spread, _ENOUGH_BAD_TRIALS)

    def shares(self, progress: PointState) -> dict[str, float]:
        """How far the point has come towards each of its ends, 1 being there."""
        lost = progress["frame_errors"]
        return {
            "errors": min(lost.sum / self.errors, lost.hits / self.bad_trials),
            "frames": progress["frames"].sum / self.frames,
            "draws": progress.trials / self.trials,
            "time": progress.seconds / self.seconds,
        }

    def reached(self, progress: PointState) -> str | None:
        """The name of the end that the point has met."""
        return next((end for end, share in self.shares(progress).items() if share >= 1), None)

    def ends_curve(self, progress: PointState) -> bool:
        below = progress["frame_errors"].sum < self.target_fer * progress["frames"].sum
        return below and bool(self.reached(progress))

    def horizon(self, progress: PointState) -> float:
        """A guess at the trials that the point will have had when it ends."""
        trials, lost = progress.trials, progress["frame_errors"]
        guess = min(
            trials * max(self.errors / (lost.sum + 1), self.bad_trials / (lost.hits + 1)),
            trials * self.frames / max(progress["frames"].sum, 1),
            trials * self.seconds / max(progress.seconds, 1e-9),
            self.trials,
        )
        return max(guess, trials + 1) if trials else 1

    def cut(self, progress: PointState, counts: Counts) -> Counts:
        """The next trials' counts, without those that come after the point's end."""
        ends = progress.trials + np.arange(1, len(next(iter(counts.values()))) + 1) >= self.trials
        if "frames" in counts:
            lost, fresh = progress["frame_errors"], counts["frame_errors"]
            ends |= progress["frames"].sum + np.cumsum(counts["frames"]) >= self.frames
            ends |= (lost.sum + np.cumsum(fresh) >= self.errors) & (
                lost.hits + np.cumsum(fresh > 0) >= self.bad_trials
            )
        stop = int(ends.argmax()) + 1 if ends.any() else None
        return {name: values[:stop] for name, values in counts.items()}
