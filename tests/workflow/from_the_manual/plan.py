"""docs/specification/plan.md: the id, the caches, and the blocks of each stream."""

import hashlib
import json
import struct
from collections import namedtuple
from fractions import Fraction
from itertools import combinations, count
from math import ceil, comb, floor

import numpy as np

from tests.workflow.from_the_manual.coding import (
    erasure_block,
)

Stage = namedtuple("Stage", "number part t s users groups slots")


def plan_id(plan):
    fields = {name: value for name, value in plan.items() if name != "id"}
    text = json.dumps(fields, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).digest()


def sets(n, size):
    return list(combinations(range(n), size))


def parts(plan):
    """Each part's t and S."""
    t = Fraction(plan["cache"])
    return [(t, min(plan["streams"], plan["users"] - t)) for t in sorted({floor(t), ceil(t)})]


def subpackets(plan, part, file):
    """(holder sets, Q, bytes)"""
    users, (t, s) = plan["users"], parts(plan)[part]
    cut = ceil(len(file) * (1 - Fraction(plan["cache"]) % 1))
    data = (file[:cut], file[cut:])[part]
    shape = comb(users, t), comb(users - t - 1, s - 1) if t < users else 1
    padded = data + bytes(-len(data) % (shape[0] * shape[1]))
    return np.frombuffer(padded, np.uint8).reshape(*shape, len(padded) // (shape[0] * shape[1]))


def cache_file(plan, files, user):
    body = b"CMIRCACH" + struct.pack(">HH", 1, user + 1) + plan_id(plan)
    for part, (t, _) in enumerate(parts(plan)):
        held = [user in holders for holders in sets(plan["users"], t)]
        body += b"".join(subpackets(plan, part, file)[held].tobytes() for file in files)
    return body + hashlib.sha256(body).digest()


def stages(plan):
    numbers = count()
    return [
        Stage(next(numbers), part, t, s, users, sets(t + s, t + 1), comb(t + s - 1, t))
        for part, (t, s) in enumerate(parts(plan))
        for users in sets(plan["users"], t + s)
        if s
    ]


def streams(stage):
    """Each stream's group number, sending seat and receiving seat."""
    return [
        (g, seat, group[(i + 1) % len(group)])
        for g, group in enumerate(stage.groups)
        for i, seat in enumerate(group)
    ]


def stream_blocks(plan, files, stage, stream):
    """The blocks of the first round, and how many of them are parity."""
    g, _, receiver = streams(stage)[stream]
    group, receiver = {stage.users[seat] for seat in stage.groups[g]}, stage.users[receiver]
    p = sets(plan["users"], stage.t).index(tuple(sorted(group - {receiver})))
    q = [s for s in sets(plan["users"], len(stage.users)) if group <= set(s)].index(stage.users)
    wanted = [subpackets(plan, stage.part, files[number - 1]) for number in plan["want"]]
    n, f = max(file.shape[-1] for file in wanted), plan["field_bits"]
    blocks = max(1, ceil(n / 1052))
    generations = ceil(blocks / min(128, 2 ** (f - 1)))
    rows = ceil(blocks / generations)
    data = np.zeros((rows, generations, 2 * max(1, ceil(n / (2 * rows * generations)))), np.uint8)
    data.flat[: wanted[receiver].shape[-1]] = wanted[receiver][p, q]
    sent = ceil(rows * (1 + Fraction(plan["parity"])))
    return [
        erasure_block(data[:, b % generations], b // generations % 2**f, f)
        for b in range(sent * generations)
    ], (sent - rows) * generations
