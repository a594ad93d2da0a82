"""Where galois, CommPy and zero forcing carry the data: break each, and see what is lost."""

import shlex

import numpy as np
import pytest
from commpy.modulation import Modem
from galois import FieldArray

from baseband import Settings, run_exchange
from phy import commpy_engine
from phy.coding import erasure
from phy.mimo import beamforming
from tests.support import random_files, written

FILES = random_files(6, 6, 5)
LITERAL = "--strategy paper --engine commpy"
ONE_ROUND = f"{LITERAL} --qam 16 --rate 5/6 --rounds 1 --snr 60"

SABOTAGE = {
    "galois makes bits": (FieldArray, "vector", lambda bits: bits[..., ::-1]),
    "galois makes elements": (FieldArray, "Vector", lambda elements: elements[..., ::-1]),
    "CommPy encodes": (commpy_engine, "conv_encode", lambda coded: coded[::-1]),
    "CommPy modulates": (Modem, "modulate", np.conj),
    "CommPy demodulates": (Modem, "demodulate", lambda llrs: llrs[::-1]),
    "CommPy decodes": (commpy_engine, "viterbi_decode", lambda bits: 1 - bits),
    "zero_forcer makes beams": (beamforming, "zero_forcer", np.ones_like),
}


def sabotage(monkeypatch, owner, name, spoil):
    """Spoil what a function returns. Returns a list that gets an entry for each call."""
    original, calls = vars(owner)[name], []
    function = getattr(original, "__func__", original)

    def spoiled(*arguments, **options):
        calls.append(name)
        return spoil(function(*arguments, **options))

    monkeypatch.setattr(owner, name, spoiled if function is original else classmethod(spoiled))
    return calls


def exchange(cmir, folder, options):
    paths = written(folder, FILES)
    run = cmir("exchange", *paths, "--out", folder / "out", *shlex.split(options))
    return run.status, {path.name: path.read_bytes() for path in folder.glob("out/*/*")}


@pytest.mark.parametrize("options", [LITERAL, ONE_ROUND])
def test_the_literal_command_delivers(cmir, tmp_path, options):
    assert exchange(cmir, tmp_path, options) == (0, FILES)


@pytest.mark.parametrize("part", SABOTAGE)
def test_the_literal_command_loses_every_file_if_a_part_is_broken(
    part, cmir, tmp_path, monkeypatch
):
    calls = sabotage(monkeypatch, *SABOTAGE[part])
    assert exchange(cmir, tmp_path, ONE_ROUND) == (1, {})
    assert calls


def test_the_default_calls_none_of_them(cmir, tmp_path, monkeypatch):
    calls = [sabotage(monkeypatch, *part) for part in SABOTAGE.values()]
    assert exchange(cmir, tmp_path, "") == (0, FILES)
    assert not any(calls)


@pytest.mark.parametrize("bits", [4, 8, 16])
def test_galois_gives_the_bits_of_the_bytes_in_every_field(bits):
    data = np.random.default_rng(0).integers(0, 256, (2, 3, 10), np.uint8)
    elements = erasure.to_symbols(data, bits)
    vectors = commpy_engine.field_to_bits(elements)
    np.testing.assert_array_equal(vectors, np.unpackbits(data, axis=-1))
    assert np.array_equal(commpy_engine.bits_to_field(vectors, bits), elements)
    assert run_exchange(FILES, Settings(engine="commpy", field_bits=bits)).ok
