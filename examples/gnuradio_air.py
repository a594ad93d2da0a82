#!/usr/bin/env python3
"""The air between `cmir station` and its users, as a GNU Radio flowgraph.

    /usr/bin/python3 examples/gnuradio_air.py --users 3 --antennas 2

Each path from a transmitting to a receiving antenna is a channel model with its own echoes, and
each user has its own crystal and distance. The ports are the nodes' defaults. The flowgraph runs
until Ctrl-C, and stalls while any node is absent, so start it afresh for each exchange.
"""

import argparse
import signal

import numpy as np
from gnuradio import analog, blocks, channels, gr, zeromq

CARRIER_OVER_RATE = 245  # 2.45 GHz at 10 MS/s
ECHO_POWERS = np.array([0.8, 0.15, 0.05])


class Air(gr.top_block):
    """`station` and `users` hold a pair of ports for each antenna: the node's tx, and its rx."""

    def __init__(self, station, users, snr_db, ppm, seed):
        super().__init__("cmir air")
        self.rng = np.random.default_rng(seed)
        # The signal fills half of the band, and the SNR is that of a subcarrier.
        self.noise_amplitude = (2 * 10 ** (-snr_db / 10)) ** 0.5
        antennas = [(self.source(tx), self.receiver(rx)) for tx, rx in station]
        for user, (tx, rx) in enumerate(users, 1):
            source, adder = self.source(tx), self.receiver(rx)
            # A whole number of float32 steps, so that the resamplers undo each other exactly.
            error = round(1e-6 * self.rng.uniform(-ppm, ppm) * 2**23) / 2**23
            distance = int(self.rng.integers(40))
            for antenna, (station_source, station_adder) in enumerate(antennas, 1):
                self.connect(source, *self.path(error, distance), (station_adder, user))
                self.connect(station_source, *self.path(-error, distance), (adder, antenna))

    def source(self, port):
        return zeromq.req_source(gr.sizeof_gr_complex, 1, f"tcp://127.0.0.1:{port}", 10)

    def receiver(self, port):
        """An adder that feeds a node, with noise on its input 0."""
        seed = int(self.rng.integers(1, 2**31))
        noise = analog.noise_source_c(analog.GR_GAUSSIAN, self.noise_amplitude, seed)
        adder = blocks.add_cc()
        sink = zeromq.rep_sink(gr.sizeof_gr_complex, 1, f"tcp://127.0.0.1:{port}", 10)
        self.connect(noise, adder, sink)
        return adder

    def path(self, error, distance):
        """The blocks from a sender whose crystal is fast by `error`, `distance` samples away."""
        taps = self.rng.normal(size=(len(ECHO_POWERS), 2)) @ [1, 1j] * np.sqrt(ECHO_POWERS / 2)
        model = channels.channel_model(
            noise_voltage=0.0,
            frequency_offset=error * CARRIER_OVER_RATE,
            epsilon=1 + error,
            taps=taps.tolist(),
        )
        return blocks.delay(gr.sizeof_gr_complex, distance), model


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--users", type=int, default=3)
    parser.add_argument("--antennas", type=int, default=2)
    parser.add_argument("--snr", type=float, default=30.0, help="in dB, on a subcarrier")
    parser.add_argument("--ppm", type=float, default=5.0, help="the largest crystal error")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--ports", type=int, nargs="+", help="tx and rx of each antenna, and then of each user"
    )
    options = parser.parse_args()

    pairs = [(2000 + 2 * antenna, 2001 + 2 * antenna) for antenna in range(options.antennas)]
    pairs += [(2101 + 100 * user, 2100 + 100 * user) for user in range(options.users)]
    if options.ports:
        if len(options.ports) != 2 * len(pairs):
            parser.error(f"--ports needs {2 * len(pairs)} numbers")
        pairs = list(zip(options.ports[::2], options.ports[1::2], strict=True))
    station, users = pairs[: options.antennas], pairs[options.antennas :]

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    Air(station, users, options.snr, options.ppm, options.seed).run()


if __name__ == "__main__":
    main()
