"""Blocks kept on the disk, across a kill at any byte."""

import resource
from contextlib import contextmanager

import numpy as np
import pytest

from baseband import Network
from baseband.live.journal import Journal
from phy.errors import CmirError
from tests.support import place, random_files

PLAN = place(random_files(9000, 9000, 9000), network=Network(3, 1, 2)).plan
SEGMENTATION = PLAN.segmentations[0]
LACKED = np.array([1, 2])
PAYLOAD = np.random.default_rng(0).integers(256, size=(2, 3, SEGMENTATION.payload), dtype=np.uint8)


def opened(folder, plan=PLAN):
    journal = Journal(folder, plan, 0)
    return journal, journal.file_buffer(plan, 0, 0)


def give(buffer, block, good=(True, True)):
    buffer.add(LACKED, range(block, block + 1), PAYLOAD[:, [block]], np.array(good)[:, None])


@pytest.fixture
def kept(tmp_path):
    """A journal's path after three records, with two, one and two blocks."""
    journal, buffer = opened(tmp_path)
    give(buffer, 0)
    give(buffer, 1, (False, True))
    give(buffer, 0)
    give(buffer, 2)
    journal.close(keep=True)
    return journal.path


def test_the_next_process_completes_the_file(kept):
    journal, buffer = opened(kept.parent)
    assert (journal.restored, buffer.blocks_missing) == (5, 1)
    give(buffer, 1, (True, False))
    buffer.repair()
    assert np.array_equal(buffer.section(), PAYLOAD.reshape(2, -1))
    journal.close(keep=False)
    assert not kept.exists()


@pytest.mark.parametrize(("share", "left"), [(0.001, 0), (0.009, 0), (0.5, 2), (0.9999, 3)])
@pytest.mark.parametrize("harm", ["cut", "flipped"])
def test_only_what_precedes_the_damage_is_used(kept, harm, share, left):
    content = bytearray(kept.read_bytes())
    at = int(share * len(content))
    content[at] ^= 1
    kept.write_bytes(content[:at] if harm == "cut" else content)
    journal, buffer = opened(kept.parent)
    assert (journal.restored, buffer.blocks_missing) == (left, 6 - left)
    give(buffer, 2)
    journal.close(keep=True)
    journal, buffer = opened(kept.parent)
    journal.close(keep=False)
    assert buffer.blocks_missing == 4 - left


def test_a_newer_journal_is_refused_and_left(kept):
    content = kept.read_bytes()
    kept.write_bytes(newer := content[:9] + b"\2" + content[10:])
    with pytest.raises(CmirError, match="newer cmir"):
        opened(kept.parent)
    assert kept.read_bytes() == newer


def test_buffers_with_long_names_are_kept_apart(tmp_path):
    """Under xor a name lists the senders, so these two differ only after 32 bytes."""
    names = [f"part0-{'.'.join(map(str, [*range(15), last]))}" for last in (15, 16)]
    layout = (SEGMENTATION, PLAN.field_bits, np.array([False, True, True]), np.full(2, 3000))
    journal = Journal(tmp_path, PLAN, 0)
    give(journal.buffer(names[0], *layout), 0)
    journal.close(keep=True)
    journal = Journal(tmp_path, PLAN, 0)
    assert [journal.buffer(name, *layout).blocks_missing for name in names] == [4, 6]
    journal.close(keep=False)


@contextmanager
def disk_full_at(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_failed_write_of_the_head_names_the_file(tmp_path):
    with pytest.raises(OSError, match=r"user1\.blocks"), disk_full_at(40):
        opened(tmp_path)


def test_a_failed_write_of_a_block_names_the_file_and_loses_no_other(tmp_path):
    journal, buffer = opened(tmp_path)
    give(buffer, 0)
    with disk_full_at(journal.path.stat().st_size + 100):
        with pytest.raises(OSError, match=r"user1\.blocks"):
            give(buffer, 1)
        journal.close(keep=True)
    journal, _ = opened(tmp_path)
    journal.close(keep=False)
    assert journal.restored == 2
