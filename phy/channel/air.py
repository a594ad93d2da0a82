"""The time-domain channel: from one node's DAC to another's ADC.

    transmitter -> carrier, clock and delay -> taps -> sum over senders -> receiver

The taps are applied on the base station's clock and carrier. The signal is centred there in
both directions, however far a user's oscillator is off, and each user is resampled once.
"""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from phy.arrays import Complex
from phy.channel.fading import Channel
from phy.channel.filters import TAPS, reach, resample, tone
from phy.channel.front_end import FrontEnd, RxChain, TxChain, oversampling
from phy.channel.impairments import Nodes, draw_nodes
from phy.channel.interference import check_interference
from phy.channel.settings import Impairments
from phy.channel.taps import Taps, check_paths
from phy.errors import CmirError
from phy.numerology import FFT_SIZE, SUBCARRIERS
from phy.ofdm import SampleSource

MARGIN = 300
"""An undelayed first sample arrives at this index, and as many samples of noise end a capture."""
CHUNK = 1 << 14
BASE = -1
"""The base station, where users count from 0."""
_LOWEST_SNR_DB = -200.0
_KEPT_ECHOES = 64

# Each random stream is named by its hop, the caller's key, its node and its use.
_NODES, BEACON, UPLINK, DOWNLINK = range(4)
_NOISE, _PHASE, _PAUSE, _ROOM = range(4)


@dataclass(frozen=True, eq=False)
class ArraySource:
    """Samples held in memory."""

    samples: Complex
    """(channels, length)"""

    @property
    def channels(self) -> int:
        return len(self.samples)

    @property
    def length(self) -> int:
        return int(self.samples.shape[1])

    def read(self, start: int, count: int) -> Complex:
        if 0 <= start <= self.length - count:
            return self.samples[:, start : start + count].astype(np.complex64, order="C")
        out = np.zeros((self.channels, count), np.complex64)
        inside = self.samples[:, max(start, 0) : max(start + count, 0)]
        out[:, max(-start, 0) :][:, : inside.shape[1]] = inside
        return out


class Air:
    """One channel and one set of radios. The same seed gives the same radios in any process.

    `nodes` replaces the drawn radios. In each method, users are counted from 0, and `key` (0 or
    more) picks the noise, the interference, the phase noise and the carriers' starting phases.
    `at` is when a transmission's first sample is sent, in the base station's samples from the
    channel's time zero; only fading depends on it. A receiver that is tuned aside gives its
    samples on the carrier and at the signal's rate, or else `as_tuned`, `oversampling` times as
    fast. Signals are on the sender's own clock, and full power is 1, summed over their channels.
    """

    def __init__(
        self,
        channel: Channel,
        impairments: Impairments,
        snr_up_db: float,
        snr_down_db: float,
        sample_rate_hz: float,
        carrier_hz: float,
        seed: np.random.SeedSequence,
        nodes: Nodes | None = None,
    ) -> None:
        if impairments.drift_hz > 1e-3 * carrier_hz:
            raise CmirError(
                f"--drift-hz {impairments.drift_hz:g} is over 1000 ppm of the {carrier_hz:g} Hz "
                "carrier; lower it or raise --carrier."
            )
        check_interference(impairments, sample_rate_hz)
        self.channel, self.impairments = channel, impairments
        self.sample_rate_hz, self.carrier_hz = sample_rate_hz, carrier_hz
        self.oversampling = oversampling(impairments, sample_rate_hz)
        self._seed, self._numbers = seed, list(range(channel.users))
        self.nodes = nodes or draw_nodes(
            impairments, channel.antennas, channel.users, np.random.default_rng(self._key(_NODES))
        )
        self._up_noise, self._down_noise = _noise_variance(snr_up_db), _noise_variance(snr_down_db)
        self._up, self._down = channel.up.paths(sample_rate_hz), channel.down.paths(sample_rate_hz)
        for paths in (self._up, self._down):
            check_paths(paths, sample_rate_hz)
        self._up_power = channel.up.powers(sample_rate_hz)
        self._down_power = channel.down.powers(sample_rate_hz)
        self._taps: dict[tuple[int, ...], Taps] = {}

    def of_users(self, users: Sequence[int]) -> "Air":
        """The air of these users alone, counted from 0 in this order. Each keeps its radio."""
        air = copy.copy(self)
        air.channel, air.nodes = self.channel.of_users(users), self.nodes.of_users(users)
        air._up, air._down = self._up.of_users(users), self._down.of_users(users)
        air._up_power, air._down_power = self._up_power[list(users)], self._down_power[list(users)]
        air._numbers, air._taps = [self._numbers[user] for user in users], {}
        return air

    def clock_ratio(self, user: int, beacon: bool = False) -> float:
        """The user's sample rate over the base station's; also its carrier over the other's."""
        drift = 0.0 if beacon else self.nodes.drift_hz[user] / self.carrier_hz
        return float((1 + 1e-6 * self.nodes.user_ppm[user] + drift) / self._base_oscillator)

    def offset_hz(self, user: int, beacon: bool = False) -> float:
        """The user's carrier less the base station's."""
        return (self.clock_ratio(user, beacon) - 1) * self._base_oscillator * self.carrier_hz

    def rate_hz(self, user: int, beacon: bool = False) -> float:
        """The user's true sample rate."""
        return self.sample_rate_hz * self._base_oscillator * self.clock_ratio(user, beacon)

    def uplink_gain(self, senders: Sequence[int]) -> float:
        """The base station's amplitude gain while these users send."""
        return self._gain(
            self._up_power[list(senders)].sum(), self._up_noise, self.channel.antennas
        )

    def downlink_gain(self, user: int) -> float:
        """The user's amplitude gain."""
        return self._gain(self._down_power[user], self._down_noise, 1)

    def uplink(
        self,
        signals: Sequence[SampleSource | None],
        key: int,
        *,
        at: float = 0,
        as_tuned: bool = False,
        turns: Sequence[Sequence[int]] = (),
    ) -> Iterator[Complex]:
        """What the base station captures, in chunks (antennas, n). None is a silent user.

        Where groups of users send in `turns`, the receiver is set for the loudest group.
        """
        sent = {user: signal for user, signal in enumerate(signals) if signal is not None}
        if len(signals) != self.channel.users or any(s.channels != 1 for s in sent.values()):
            raise CmirError(
                f"The uplink takes one single-channel signal from each of {self.channel.users} "
                f"users; it was given channels {[s.channels for s in sent.values()]}."
            )
        taps = self.taps(UPLINK, list(sent) or [0])
        pause_s = self._pause_s(UPLINK, key)
        arrivals = [self._arrival(signal, user, key, pause_s) for user, signal in sent.items()]
        early = MARGIN + taps.delay + taps.memory

        def received(start: int, count: int) -> Complex:
            if not arrivals:
                return np.zeros((self.channel.antennas, count), np.complex64)
            arrived = np.stack([read(start - early, count + taps.memory) for read in arrivals])
            return taps(arrived, at + start - MARGIN)

        ends = (
            (signal.length + TAPS) / self.clock_ratio(user) + self.nodes.delays[user]
            for user, signal in sent.items()
        )
        length = early + math.ceil(max(ends, default=0)) + MARGIN
        loudest = min(turns, key=self.uplink_gain, default=list(sent))
        return _capture(received, length, self.base_receiver(loudest, key, as_tuned))

    def downlink(
        self,
        signal: SampleSource,
        user: int,
        key: int,
        beacon: bool = False,
        *,
        at: float = 0,
        as_tuned: bool = False,
    ) -> Iterator[Complex]:
        """What one user captures, in chunks (1, n). A beacon comes before the drift."""
        if signal.channels != self.channel.antennas:
            raise CmirError(
                f"The downlink takes one channel for each of {self.channel.antennas} antennas; "
                f"it was given {signal.channels}."
            )
        hop = BEACON if beacon else DOWNLINK
        send, taps = self._sent(signal, hop, key, BASE), self.taps(hop, [user])
        ratio, delay = self.clock_ratio(user, beacon), float(self.nodes.delays[user])
        mixer = self._mixer(user, hop, self._pause_s(hop, key))
        late = taps.delay + taps.memory

        def received(start: int, count: int) -> Complex:
            position = (start - MARGIN) / ratio - delay
            first, needed = reach(position, 1 / ratio, count)
            arrived = taps(send(first - late, needed + taps.memory), at + first)[0]
            samples = resample(arrived, position, 1 / ratio, count)
            samples *= mixer(start - MARGIN, count).conj()
            return samples[None]

        length = math.ceil((signal.length + late + delay + TAPS) * ratio) + 2 * MARGIN
        return _capture(received, length, self.user_receiver(user, hop, key, as_tuned))

    def taps(self, hop: int, users: Sequence[int]) -> Taps:
        """The most recently used are kept."""
        paths, name = self._up if hop == UPLINK else self._down, (hop == UPLINK, *users)
        taps = self._taps.pop(name, None)
        self._taps[name] = taps or Taps(paths.of_users(users), self.sample_rate_hz, hop == UPLINK)
        if len(self._taps) > _KEPT_ECHOES:
            del self._taps[next(iter(self._taps))]
        return self._taps[name]

    def transmitter(self, hop: int, key: int, node: int) -> TxChain:
        return TxChain(self._front_end(hop, key, node))

    def base_receiver(self, senders: Sequence[int], key: int, as_tuned: bool = False) -> RxChain:
        return RxChain(
            self._front_end(UPLINK, key, BASE),
            signal_rms=math.sqrt(self._up_power[list(senders)].sum()),
            noise=self._up_noise,
            gain=self.uplink_gain(senders),
            dc=self.nodes.base_dc,
            rng=np.random.default_rng(self._key(UPLINK, key, BASE, _NOISE)),
            as_tuned=as_tuned,
        )

    def user_receiver(self, user: int, hop: int, key: int, as_tuned: bool = False) -> RxChain:
        return RxChain(
            self._front_end(hop, key, user),
            signal_rms=math.sqrt(self._down_power[user]),
            noise=self._down_noise,
            gain=self.downlink_gain(user),
            dc=self.nodes.user_dc[[user]],
            rng=np.random.default_rng(self._key(hop, key, user, _NOISE)),
            as_tuned=as_tuned,
        )

    def _sent(
        self, signal: SampleSource, hop: int, key: int, node: int
    ) -> Callable[[int, int], Complex]:
        """Reads what leaves a node's antennas, on its own clock: (channels, count)."""
        send = self.transmitter(hop, key, node)
        return lambda start, count: send(signal.read(start, count), start, signal.length)

    def _arrival(
        self, signal: SampleSource, user: int, key: int, pause_s: float
    ) -> Callable[[int, int], Complex]:
        """Reads a user's signal on the base station's clock and carrier: (count,)."""
        send = self._sent(signal, UPLINK, key, user)
        ratio, delay = self.clock_ratio(user), float(self.nodes.delays[user])
        mixer = self._mixer(user, UPLINK, pause_s)

        def read(start: int, count: int) -> Complex:
            position = (start - delay) * ratio
            first, needed = reach(position, ratio, count)
            return resample(send(first, needed)[0] * mixer(first, needed), position, ratio, count)

        return read

    def _front_end(self, hop: int, key: int, node: int) -> FrontEnd:
        return FrontEnd(
            self.impairments,
            self.sample_rate_hz,
            image=self.nodes.base_image if node == BASE else self.nodes.user_image[[node]],
            place=partial(self._key, _NODES, 0, node, _ROOM),
            time=partial(self._key, hop, key, node, _ROOM),
            phase=partial(self._key, hop, key, node, _PHASE),
        )

    def _mixer(self, user: int, hop: int, pause_s: float) -> Callable[[int, int], Complex]:
        """Reads the user's carrier against the base station's, on the user's clock: (count,)."""
        offset_hz, rate_hz = self.offset_hz(user, hop == BEACON), self.rate_hz(user, hop == BEACON)
        return lambda start, count: tone(
            offset_hz * (pause_s + start / rate_hz), offset_hz / rate_hz, count
        )

    def _pause_s(self, hop: int, key: int) -> float:
        """The carriers run on between transmissions, so no phase carries over from the last."""
        return np.random.default_rng(self._key(hop, key, BASE, _PAUSE)).random()

    def _gain(self, signal: float, noise: float, antennas: int) -> float:
        """Brings antennas that each expect these powers to a total of 1, after a step up."""
        power = signal * (1 + self.impairments.interference_power) + noise * self.oversampling
        power *= math.pow(10, (self.impairments.gain_step_db or 0.0) / 10)
        return 1 / math.sqrt(power * antennas) if power else 1.0

    @property
    def _base_oscillator(self) -> float:
        return 1 + 1e-6 * self.nodes.base_ppm

    def _key(
        self, hop: int, key: int = 0, node: int = BASE, use: int = 0
    ) -> np.random.SeedSequence:
        # Not `spawn`, which counts its calls: a stream must not depend on what was sent before.
        number = 0 if node == BASE else self._numbers[node] + 1
        words = (*self._seed.spawn_key, hop, use, number, key)
        return np.random.SeedSequence(self._seed.entropy, spawn_key=words)


def _capture(
    received: Callable[[int, int], Complex], length: int, receiver: RxChain
) -> Iterator[Complex]:
    length += receiver.tail
    for start in range(0, length, CHUNK):
        yield receiver(received(start, min(CHUNK, length - start)))


def _noise_variance(snr_db: float) -> float:
    """Of one sample. Noise fills every bin of the FFT, and the signal only the used ones."""
    if not snr_db >= _LOWEST_SNR_DB:
        raise CmirError(f"--snr {snr_db:g} is out of range; give {_LOWEST_SNR_DB:g} dB or more.")
    return FFT_SIZE / SUBCARRIERS * math.pow(10, -snr_db / 10)
