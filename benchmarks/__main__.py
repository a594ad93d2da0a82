"""Measures each row beside its peer: `python -m benchmarks [ROW...]`.

With no ROW it runs those beside the last release. `peers` stands for all the others, most of which
need Sionna or komm. To add rows, write functions that return `Result`s and merge their table into
`ROWS`. The exit status is 1 if an output was wrong. A missed target is only reported.
"""

import argparse
import sys

from threadpoolctl import threadpool_limits

from benchmarks import kernels, live, release, system
from benchmarks.harness import Row, WrongOutputError

PEERS = kernels.ROWS | system.ROWS
RELEASE = release.ROWS | live.ROWS
ROWS: dict[str, Row] = RELEASE | PEERS


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=", ".join(ROWS))
    asked = parser.parse_args().rows or list(RELEASE)
    names = [name for row in asked for name in (PEERS if row == "peers" else [row])]
    if unknown := [name for name in names if name not in ROWS]:
        parser.error(f"there is no row {unknown[0]}. Choose from {', '.join(ROWS)}.")

    status = 0
    print(f"{'work':40}{'cmir':>9} {'':7}{'peer':>9} {'':14}{'ratio':>8}{'target':>8}")
    for name in names:
        try:
            with threadpool_limits(1):
                results = ROWS[name]()
        except WrongOutputError as error:
            print(f"{name}: WRONG OUTPUT: {error}")
            status = 1
            continue
        except ModuleNotFoundError as error:
            print(f"{name}: needs {error.name}, which `make bench-peers` installs.")
            status = status or 2
            continue
        except FileNotFoundError as error:
            print(f"{name}: {error}")
            status = status or 2
            continue
        for r in results:
            print(
                f"{r.work:40}{r.ours:9.4g} {r.unit:7}{r.theirs:9.4g} {r.peer:14}"
                f"{r.ratio:8.4g}{r.target:8.4g}  {'met' if r.ratio >= r.target else 'MISSED'}",
                flush=True,
            )
    return status


if __name__ == "__main__":
    sys.exit(main())
