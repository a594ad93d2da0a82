"""Measures docs/results/validation.md: `python -m benchmarks.validation [PART...]`.

Run it from the top of the checkout. Sweeps are kept in out/validation and go on from there;
remove that folder to measure afresh. Only the part `sionna` needs Sionna.
"""

import argparse

from benchmarks.validation import codes, coverage, strategies, uncoded

PARTS = {
    "uncoded": uncoded.closed_forms,
    "published": codes.published,
    "sionna": codes.beside_sionna,
    "conv": codes.convolutional,
    "coverage": coverage.coverage,
    "strategies": strategies.strategies,
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.validation", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    names = parser.parse_args().parts or list(PARTS)
    if unknown := [name for name in names if name not in PARTS]:
        parser.error(f"there is no part {unknown[0]}. Choose from {', '.join(PARTS)}.")
    for name in names:
        print(f"\n## {name}\n")
        PARTS[name]()


if __name__ == "__main__":
    main()
