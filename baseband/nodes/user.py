"""A user: its cache, the public plan, and what its antenna hears."""

from pathlib import Path

from baseband.plan.bursts import Burst
from baseband.relays.coder import Decoded
from baseband.relays.model import Codewords, Equaliser, equaliser
from baseband.relays.probe import probe
from baseband.relays.registry import relay_of
from baseband.scheme.schedule import Stage
from baseband.store.cache import Cache
from baseband.store.delivery import Delivery, deliver
from baseband.store.reassembly import BufferPool
from phy.arrays import Complex, Real
from phy.mimo.combining import product
from phy.receiver.drift import Drift


class User:
    """Its reassembly buffers come from the pool `scratch`, or go on the same disk as that path."""

    def __init__(
        self, cache: Cache, engine: str = "fast", scratch: Path | BufferPool | None = None
    ) -> None:
        self.plan, self.index, self.relay = cache.plan, cache.user, relay_of(cache.plan)
        pool = scratch if isinstance(scratch, BufferPool) else BufferPool(scratch)
        self.scratch = pool.near
        self._cache, self._side = cache, self.relay.user(cache, engine, pool)
        self._receiver: Equaliser

    @property
    def sinr(self) -> Real:
        """Of each wanted stream of the stage last tuned to: (subcarriers, N_T)."""
        return self._receiver.sinr

    def transmit(self, burst: Burst) -> Complex:
        """This user's part of an uplink burst. Returns (subcarriers, slots, repeats)."""
        grid = self._side.transmit(burst)
        probe("user sends", relay=self.relay, user=self.index, burst=burst, grid=grid)
        return grid

    def tune(self, stage: Stage, gains: Complex, codewords: Codewords) -> None:
        """Set the receiver for a stage.

        gains (g_k w_Q): (subcarriers, groups), in units of the noise's amplitude.
        """
        self._receiver = equaliser(codewords, self._side.seat(stage), gains)

    def receive(self, burst: Burst, grid: Complex, drift: Drift | None = None) -> Decoded:
        """Unmix, cancel what is cached, decode, and keep the blocks whose CRC holds.

        grid: (subcarriers, slots, repeats), in the units of the gains last tuned to.
        drift: the senders', with time running from 0 to 1 over the burst.
        """
        receiver, variance = self._receiver, 1 / self.sinr[..., None]
        decoded = self._side.receive(
            burst, product(receiver.unmix, grid), variance, receiver, drift
        )
        received = {"burst": burst, "grid": grid, "receiver": receiver, "drift": drift}
        probe("user hears", relay=self.relay, user=self.index, **received)
        return decoded

    @property
    def blocks_missing(self) -> int:
        """The code blocks of its file that it still lacks."""
        return sum(part.blocks_missing for part in self._side.collected())

    def status(self) -> bytes:
        """What it still lacks, for the base station."""
        return self._side.status()

    def finish(self, path: Path | None) -> Delivery:
        """Write the file, or keep it in memory, if it is whole and its SHA-256 matches."""
        return deliver(self._cache, self._side.collected(), path)
