"""The rows for the coding and modulation kernels. Rates count information bits unless they say."""

from functools import partial

import numpy as np

from benchmarks.harness import Result, Row, mbit_per_s, require
from benchmarks.peers import BATCH, Sionna
from phy import qam
from phy.arrays import Bits, Complex, Real
from phy.channel.noise import add_noise
from phy.coding.conv import ConvCode
from phy.coding.ldpc import LdpcCode
from phy.mcs import Mcs
from phy.modem import Modem


def _received(modem: Modem, blocks: int, noise_var: float) -> tuple[Bits, Complex, Real]:
    rng = np.random.default_rng(0)
    bits = rng.integers(0, 2, (blocks, modem.info_bits), np.uint8)
    symbols = modem.transmit(bits)
    add_noise(symbols, noise_var, rng)
    return bits, symbols, modem.demodulate(symbols, noise_var)


def ldpc_decode() -> list[Result]:
    """From float LLRs to bits on both sides, so rate recovery and quantisation count."""

    def ours(length: int) -> float:
        bits, _, llr = _received(Modem(Mcs(), length), BATCH * 8448 // length, 0.15)
        work = partial(LdpcCode(Mcs(), length).decode, llr, iterations=10, stop_early=False)
        require(np.array_equal(work(), bits), f"LDPC decoding at k={length}")
        return mbit_per_s(bits.size, work)

    bits, _, llr = _received(Modem(Mcs(), 8448), BATCH, 0.15)
    work, decoded = Sionna().decoding(llr)
    require(np.array_equal(decoded, bits), "Sionna's decoding")
    theirs, longest = mbit_per_s(bits.size, work), ours(8448)
    return [Result("LDPC decode, k=8448, 10 iterations", longest, "Sionna", theirs, 1200)] + [
        Result(f"  k={k}, Z={Mcs().lifting(k).size}", ours(k), "cmir, k=8448", longest, 1 / 3)
        for k in (512, 720, 4576)
    ]


def ldpc_encode() -> list[Result]:
    modem = Modem(Mcs(), 8448)
    bits = _received(modem, BATCH, 0)[0]
    work, coded = Sionna().encoding(bits)
    require(np.array_equal(modem.encode(bits), coded), "LDPC encoding differs from Sionna's")
    ours, theirs = mbit_per_s(bits.size, lambda: modem.encode(bits)), mbit_per_s(bits.size, work)
    return [Result("LDPC encode, k=8448", ours, "Sionna", theirs, 50)]


def viterbi() -> list[Result]:
    import komm

    mcs, length = Mcs("conv", 4), 1000
    code = ConvCode(mcs, length)
    bits, _, llr = _received(Modem(mcs, length), 64, 0.6)
    # komm's lowest bit taps the newest input, which mirrors 133 and 171.
    mother = komm.ConvolutionalCode([[0o155, 0o117]])
    terminated = komm.TerminatedConvolutionalCode(mother, length, "zero-termination")
    decoder = komm.ViterbiDecoder(terminated, input_type="soft")
    in_order = llr[:, np.argsort(code.order)].astype(float)
    require(np.array_equal(code.decode(llr), decoder.decode(in_order)), "Viterbi differs from komm")
    ours = mbit_per_s(bits.size, lambda: code.decode(llr))
    theirs = mbit_per_s(bits.size, lambda: decoder.decode(in_order))
    return [Result("Soft Viterbi, 64 blocks of 1000", ours, "komm", theirs, 50)]


def demap() -> list[Result]:
    """Exact LLRs on both sides, counted in coded bits."""
    return [_demap(16, 0.2), _demap(256, 0.03)]


def _demap(order: int, noise_var: float) -> Result:
    import komm

    _, symbols, llr = _received(Modem(Mcs(qam=order), 8448), BATCH, noise_var)
    points = komm.QAMConstellation(order, deltas=2 * float(abs(qam.levels(order)).min()))
    labels = komm.ReflectedRectangularLabeling(order.bit_length() - 1)

    def peer() -> Real:
        # A block at a time suits komm best: its tables of distances then stay in cache.
        return np.array([labels.marginalize(points.posteriors(row, noise_var)) for row in symbols])

    require(np.allclose(llr, peer().clip(-80, 80), rtol=0.01, atol=1e-3), "LLRs differ from komm's")
    ours = mbit_per_s(llr.size, lambda: qam.demodulate(symbols, noise_var, order))
    return Result(
        f"Soft demapping, {order}-QAM, LLRs", ours, "komm", mbit_per_s(llr.size, peer), 20
    )


ROWS: dict[str, Row] = {
    "ldpc-decode": ldpc_decode,
    "ldpc-encode": ldpc_encode,
    "viterbi": viterbi,
    "demap": demap,
}
