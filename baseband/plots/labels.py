"""The field's words for strategies, settings and their values, as figures show them."""

from fractions import Fraction

_WORDS = {
    "ldpc": "LDPC",
    "conv": "convolutional",
    "none": "uncoded",
    "awgn": "AWGN",
    "rayleigh": "Rayleigh",
    "rician": "Rician",
    "tdl-a": "TDL-A",
    "tdl-c": "TDL-C",
    "commpy": "CommPy",
}
_UNSET = {"pda": "the paper's placement", "channel_file": "simulated channel"}
_SYMBOLS = {"users": "K", "cache": "t", "antennas": "L", "block": "k", "cache_ratio": "t/K"}
_NAMES = {
    "ebn0_db": "$E_b/N_0$",
    "esn0_db": "$E_s/N_0$ after equalising",
    "snr_db": "SNR",
    "users": "users $K$",
    "cache": "cache size $t$",
    "cache_ratio": r"cache ratio $\gamma = t/K$",
    "antennas": "antennas $L$",
    "streams": "spatial streams",
    "cohort": "cohort size",
    "qam": "constellation size",
    "rate": "code rate",
    "field": "field bits",
    "block": "block length $k$",
    "bytes": "file size",
    "max_rounds": "ARQ round limit",
    "snr_up": "uplink SNR",
    "snr_down": "downlink SNR",
    "k_factor_db": "Rician K-factor",
    "doppler_hz": "Doppler shift",
    "ppm": "oscillator error",
    "adc_bits": "ADC bits",
    "dc_db": "DC offset",
    "iq_imbalance_db": "I/Q imbalance",
    "leak_db": "LO leakage",
    "neighbour_db": "adjacent-channel interferer",
    "pda": "PDA",
}
_UNITS = {
    "dB": ("snr_up", "snr_down"),
    "Hz": ("sample_rate", "carrier", "tune_offset", "interference_width", "neighbour_gap"),
    "s": ("delay_spread", "latency", "burst_length", "burst_every", "gain_step_every"),
    "samples": ("timing", "skew"),
    "bits": ("block",),
    "B": ("bytes",),
    "ppm": ("ppm",),
}


def strategy_label(name: str) -> str:
    """The paper's two baselines go by its names for them."""
    return f"Strategy {name.upper()}" if name in ("a", "b") else name


def scheme_label(name: str) -> str:
    """In a figure of NDTs, where `paper` also stands for the strategies that share its NDT."""
    return "Coded scheme" if name == "paper" else strategy_label(name)


def caption_label(part: str) -> str:
    """One part of a sweep's stored caption, such as `ldpc 1/2`."""
    word, space, rest = part.partition(" ")
    return _WORDS.get(word, word) + space + rest


def mcs_label(mcs: object) -> str:
    """An MCS, as in `16-QAM, LDPC 1/2`."""
    return ", ".join(map(caption_label, str(mcs).split(", ")))


def axis_label(column: str) -> str:
    """In Matplotlib's markup, with the unit."""
    name, unit = _name(column), _unit(column)
    return name[:1].upper() + name[1:] + f" ({unit})" * bool(unit)


def value_label(column: str, value: float | str | None) -> str:
    """One setting at one value, in Matplotlib's markup if a word is.

    >>> value_label("antennas", 2), value_label("qam", 4), value_label("latency", 0.01)
    ('L=2', 'QPSK', 'latency 10 ms')
    """
    if value is None:
        return _UNSET.get(column, f"default {_name(column)}")
    if isinstance(value, str):
        return f"{value} streams" if column == "streams" else _WORDS.get(value, value)
    if column in _SYMBOLS:
        return f"{_SYMBOLS[column]}={value:g}"
    if column == "qam":
        return {2.0: "BPSK", 4.0: "QPSK"}.get(value, f"{value:g}-QAM")
    if column == "streams":
        return f"{value:g} stream{'s' * (value != 1)}"
    return f"{_name(column)} {tick_label(column, value)}{_unit(column)}".strip()


def tick_label(column: str, value: float | str | None) -> str:
    """The value alone. A number ends in a space and in the prefix of its unit, as in `10 m`."""
    from matplotlib.ticker import EngFormatter

    if value is None or isinstance(value, str):
        return "default" if value is None else _WORDS.get(value, value)
    if column == "rate" and 0 < value <= 1:
        return str(Fraction(value).limit_denominator(10_000))
    if _unit(column) in ("Hz", "s", "B") and abs(value) < 1e15:
        return str(EngFormatter(unit="?")(value)).removesuffix("?")
    return f"{value:.10g} "


def _name(column: str) -> str:
    plain = column.removesuffix("_db").removesuffix("_hz")
    return _NAMES.get(column, plain.replace("_", " ").replace("$", r"\$"))


def _unit(column: str) -> str:
    stated = {"_db": "dB", "_hz": "Hz"}.get(column[-3:], "")
    return next((unit for unit, columns in _UNITS.items() if column in columns), stated)
