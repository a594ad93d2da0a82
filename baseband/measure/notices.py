"""Show each warning once in a sweep."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

log = logging.getLogger("cmir")


@contextmanager
def each_notice_once(given: Iterable[str] = ()) -> Iterator[set[str]]:
    """Drop repeats, and those already `given`. Yields the notices so far."""
    seen = set(given)

    def is_new(record: logging.LogRecord) -> bool:
        new = record.getMessage() not in seen
        seen.add(record.getMessage())
        return new

    log.addFilter(is_new)
    try:
        yield seen
    finally:
        log.removeFilter(is_new)
