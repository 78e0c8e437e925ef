"""Measure the coverage of 95% intervals. A whole run rewrites the table of docs/validation.md."""

import sys
import time
import traceback
import zlib
from concurrent.futures import ProcessPoolExecutor

from bench.harness.coverage import HEADINGS
from bench.harness.running import find_cases, markdown, parser, write_table
from hivcore.studies import run_study

REPLICATES = 2000


def main() -> int:
    arguments = parser(__doc__)
    arguments.add_argument("--replicates", type=int, default=REPLICATES)
    arguments.add_argument("--processes", type=int, help="by default, one for each core")
    arguments.add_argument("--details", action="store_true", help="show every parameter")
    options = arguments.parse_args()
    cases = find_cases("bench.calibration", lambda case: case.name, options.names)
    if options.list:
        print(*cases, sep="\n")
        return 0

    rows, broken, failed = [], [], []
    with ProcessPoolExecutor(options.processes) as executor:
        for name, case in cases.items():
            started = time.perf_counter()
            study = run_study(
                case.simulate,
                case.estimate,
                replicates=options.replicates,
                rng=zlib.crc32(name.encode()),
                executor=executor,
            )
            print(f"{name} took {time.perf_counter() - started:.1f} s", file=sys.stderr)
            try:
                for cells, breaks_promise in case.rows(study.performance(case.truth)):
                    rows.append(cells)
                    if breaks_promise:
                        broken.append(f"{name}, {cells[2]}: {cells[4].strip('*')}%")
            except ValueError:
                traceback.print_exc()
                print(study.summary(), file=sys.stderr)
                failed.append(name)
                continue
            if options.details:
                print(study.summary(case.truth), end="\n\n")

    table = markdown(HEADINGS, rows)
    error = 100 * (0.95 * 0.05 / options.replicates) ** 0.5
    table += (
        f"\nMeasured by `make calibrate` on {options.replicates:,} simulated data sets for each "
        f"row, so a coverage of 95% has a Monte Carlo error of {error:.1f}. A range spans the "
        "parameters; one that leaves 93–97% is bold. Failed fits are counted and left out.\n"
    )
    print("\n" + table)
    for line in broken:
        print(f"A default interval is outside 93–97% at the paper's size: {line}")
    for name in failed:
        print(f"FAILED {name}")
    if not (options.names or failed) and options.replicates >= REPLICATES:
        write_table("calibration", table)
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
