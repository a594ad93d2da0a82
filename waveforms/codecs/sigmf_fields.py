"""The fields of SigMF metadata, checked as they are taken."""

import re
from contextlib import suppress
from typing import Any

from waveforms.errors import WaveformError


class Fields:
    """A JSON object whose values are checked as they are taken."""

    def __init__(self, values: dict[str, Any], name: str) -> None:
        self.values, self.name = values, name

    def damaged(self, key: str, wanted: str) -> WaveformError:
        return WaveformError(f"{self.name} is damaged: {key} must be {wanted}.")

    def section(self, key: str) -> "Fields":
        if not isinstance(self.values.get(key), dict):
            raise self.damaged(key, "present, as an object")
        return Fields(self.values[key], self.name)

    def entries(self, key: str) -> list["Fields"]:
        items = self.values.get(key) or []
        if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
            raise self.damaged(key, "a list of objects")
        return [Fields(item, self.name) for item in items]

    def text(self, key: str) -> str:
        value = self.values.get(key) or ""
        if not isinstance(value, str):
            raise self.damaged(key, "text")
        return value

    def number(self, key: str, low: float, high: float) -> float | None:
        value = self.values.get(key)
        if value is None:
            return None
        with suppress(TypeError, ValueError, OverflowError):
            if not isinstance(value, bool) and low <= float(value) <= high:
                return float(value)
        raise self.damaged(key, f"a number from {low:g} to {high:g}")

    def count(self, key: str, default: int = 0, low: int = 0, high: int = 2**63) -> int:
        value = self.number(key, low, high)
        if value is not None and value % 1:
            raise self.damaged(key, "a whole number")
        exact = self.values.get(key)  # A count of nanoseconds has more digits than a float.
        return default if value is None else exact if isinstance(exact, int) else int(value)

    def check_version(self, key: str, newest: int) -> None:
        major = re.match(r"\s*v?([0-9]{1,9})", str(self.values.get(key, "")))
        if major and int(major[1]) > newest:
            raise WaveformError(
                f"{self.name} has {key} {major[1]}, and this cmir reads up to {newest}. "
                "Upgrade cmir."
            )

    def check_extensions(self) -> None:
        """Refuse an extension without which, by its own word, the recording cannot be read."""
        listed = self.values.get("core:extensions")
        for extension in listed if isinstance(listed, list) else ():
            match extension:
                case {"name": name, "optional": False} if name != "cmir":
                    raise WaveformError(
                        f"{self.name} needs the SigMF extension {str(name)[:80]!r}, which cmir "
                        'lacks. If the samples do without it, set its "optional" to true.'
                    )
