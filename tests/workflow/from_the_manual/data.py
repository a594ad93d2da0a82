"""docs/specification/frame.md: what users send in data frames, and how they read the downlink."""

from fractions import Fraction
from itertools import count
from math import ceil, lcm

import numpy as np

from tests.workflow.from_the_manual.coding import modulate
from tests.workflow.from_the_manual.frame import (
    BINS,
    UPLINK,
    Header,
    head,
    known,
    lay_out,
    payload,
    without_pilots,
)
from tests.workflow.from_the_manual.plan import plan_id, sets, stages, stream_blocks, streams


def data_frames(plan, files):
    """Each data frame's stage, its header without the length, and its streams' grids."""
    m, rate, sequence = plan["qam"].bit_length() - 1, Fraction(plan["rate"]), count()
    setting = plan["code"], rate, m
    for stage in stages(plan):
        coded = []
        for s in range(len(streams(stage))):
            blocks, parity = stream_blocks(plan, files, stage, s)
            seed = 2**48 * stage.number + 2**32 * s
            coded.append([modulate(x, seed + b, *setting) for b, x in enumerate(blocks)])
        most = min(1024, 51200 // (stage.slots * len(coded[0][0])), parity // 4 if parity else 1024)
        for first in range(0, len(blocks), max(1, most)):
            runs = np.array(coded)[:, first : first + max(1, most)]
            header = Header(1, UPLINK, plan_id(plan)[:4], 0, 1, next(sequence), stage.number, first)
            header = header._replace(
                blocks=runs.shape[1], bits=m, numerator=rate.numerator, denominator=rate.denominator
            )
            yield stage, header, np.array([lay_out(run.ravel()) for run in runs])


def precoder(plan, stage, seat):
    """(slots, the seat's streams)"""
    mixing = np.array(plan["mixings"][stage.part]["uplink"])
    weights = np.linalg.pinv(mixing[:, [seat in group for group in stage.groups]].T)
    power = (weights**2).sum(axis=1)
    return weights / np.sqrt(power[power > 1e-12].mean())


def uplink_slots(plan, stage, seat, grids):
    own, seats = grids[[sender == seat for _, sender, _ in streams(stage)]], len(stage.users)
    if plan["strategy"] != "a":
        return np.einsum("ms,sri->rmi", precoder(plan, stage, seat), own).reshape(-1, 128)
    m = min(plan["streams"], seats)
    slots = sets(seats, m) if m == stage.s else np.arange(lcm(m, seats)).reshape(-1, m) % seats
    on, rows = [seat in slot for slot in slots], own.reshape(-1, 128)
    on = np.tile(on, ceil(len(rows) / sum(on)))
    grid = np.zeros((len(on), 128), complex)
    grid[np.flatnonzero(on)[: len(rows)]] = rows
    return grid


def uplink_frame(plan, stage, header, grids, user):
    seat = stage.users.index(user) if user in stage.users else None
    body = payload(uplink_slots(plan, stage, seat or 0, grids), seat or 0, len(stage.users))
    header = header._replace(symbols=6 + len(body))
    return np.vstack([head(header) * (seat == 0), body * (seat is not None)])


def combiner(plan, stage):
    """c: (slots, groups)"""
    c = np.array(plan["mixings"][stage.part]["uplink"])
    return abs(c) if plan["strategy"] == "paper" else c


def shares(plan, stage):
    """Each stream's weight in sum_m c[m, Q] y(m): (groups, streams)."""
    senders = np.array([seat for _, seat, _ in streams(stage)])
    weights = np.zeros((len(stage.groups), len(senders)))
    for seat in range(len(stage.users)):
        weights[:, senders == seat] = combiner(plan, stage).T @ precoder(plan, stage, seat)
    return weights


def receive_beam(plan, stage, g, h):
    """v_Q (128, antennas) of group g, from the seats' channels h (128, antennas, seats)."""
    group, antennas = list(stage.groups[g]), h.shape[1]
    weight = 1e9 / (abs(h) ** 2).sum(axis=1)
    forcing = plan["strategy"] in ("paper", "balanced")
    if not forcing:
        power = np.bincount([seat for _, seat, _ in streams(stage)], shares(plan, stage)[g] ** 2)
        weight = np.minimum(weight, power / (combiner(plan, stage)[:, g] ** 2).sum())
    weight[:, group] = 0
    whitened = np.linalg.solve(np.eye(antennas) + h * weight[:, None] @ h.conj().mT, h[..., group])
    gram = h[..., group].conj().mT @ whitened

    def unit(x):
        return x / np.sqrt((x.conj().mT @ gram @ x).real)

    x = ((0.5 * np.exp(1j)) ** np.arange(len(group)) / np.sqrt(gram.diagonal(0, 1, 2)))[..., None]
    for _ in range(0 if antennas == 1 or (forcing and antennas == stage.s) else 12):
        x = unit(x)
        y = gram @ x
        x = x + 0.5 * unit(y / (1 + abs(y) ** 2) ** 2)
    v = (whitened @ x)[..., 0].conj()
    return v / np.linalg.norm(v, axis=1, keepdims=True)


def data_and_gains(stage, header, body):
    """A downlink's data (128, slots, rows), and its gains on w_Q e_Q (128, groups)."""
    groups, r = len(stage.groups), np.arange(header.pilots * len(stage.groups))
    data, pilots = np.split(without_pilots(body), [-len(r)])
    turns = np.exp(-2j * np.pi * np.outer(r, range(groups)) / groups) / len(r)
    gains = (pilots / known(1, len(r))).T @ turns / known(3, groups).T * stage.slots**0.5
    return data.reshape(-1, stage.slots, 128).T, gains


def receive(plan, stage, header, body, bulletin, held, user):
    """{stream: grid} that the user wants, given those that it holds. Drift must be steady."""
    _, senders, receivers = np.transpose(streams(stage))
    h = bulletin[:, stage.users].transpose(2, 0, 1)
    beams = np.stack([receive_beam(plan, stage, g, h) for g in range(len(stage.groups))], axis=1)
    content = (beams @ h)[..., senders] * shares(plan, stage)
    turns, owners = np.zeros((128, len(stage.users)), complex), 1 + len(stage.users)
    for seat in range(len(stage.users)):
        phase = np.unwrap(np.angle(body[0] / known(2, 1)[0])[1 + seat :: owners])
        line = np.polyfit(BINS[1 + seat :: owners], phase, 1)
        turns[:, seat] = np.exp(1j * np.polyval(line, BINS))
    rms = np.sqrt((abs(content) ** 2).sum(axis=2) + (combiner(plan, stage) ** 2).sum(axis=0))
    data, gains = data_and_gains(stage, header, body)
    gains = (gains / rms)[..., None] * content * turns[:, None, senders]
    gains = plan["mixings"][stage.part]["downlink"] @ gains
    data = data - sum(gains[..., s, None] * grid.T[:, None] for s, grid in held.items())
    wanted = np.flatnonzero(receivers == stage.users.index(user))
    found = np.linalg.solve(gains[..., wanted], data).transpose(1, 2, 0)
    return dict(zip(wanted, found, strict=True))
