"""Solve thousands of edited models whose answers are known, and count the false claims.

`tests/verdict/edits` has the models, the edits and the judge. To look into one seed, take
`case(seed).problem` from there. The exit status is 1 after a false claim or a crash.
"""

import argparse
import re
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

from benchmarks import report
from tests.verdict.edits import Attempt, Outcome, attempt
from tests.verdict.edits.cases import TIME_OPTIONS, has_kind


def attempts(run: Callable[[int], Attempt], seeds: Sequence[int], jobs: int) -> Iterator[Attempt]:
    if jobs == 1:
        yield from map(run, seeds)
    else:
        with ProcessPoolExecutor(jobs, get_context("spawn")) as pool:
            yield from pool.map(run, seeds)


def symptom(result: Attempt) -> str:
    """The reason without its figures."""
    return re.sub(r"(?<!\w)-?(\d[\d.e+-]*|inf\b|nan\b)", "#", result.reason)


def print_misses(results: list[Attempt]) -> None:
    for outcome in [outcome for outcome in Outcome if outcome != Outcome.RIGHT]:
        alike = [result for result in results if result.outcome == outcome]
        for reason, count in Counter(map(symptom, alike)).most_common():
            print(f"\n{outcome}, {count}: {reason}")
            group = [result for result in alike if symptom(result) == reason]
            shared = Counter(kind for result in group for kind in result.kinds)
            group.sort(key=lambda result: max((shared[k], k) for k in result.kinds), reverse=True)
            print(*group, sep="\n")


def print_kinds(results: list[Attempt]) -> None:
    """The bases and edits that take part in the largest share of misses."""
    cases = Counter(kind for result in results for kind in result.kinds)
    counts = Counter((kind, result.outcome) for result in results for kind in result.kinds)
    missed = [kind for kind in cases if counts[kind, Outcome.RIGHT] < cases[kind]]
    missed.sort(key=lambda kind: counts[kind, Outcome.RIGHT] / cases[kind])
    if missed:
        rows = ([kind, *(str(counts[kind, outcome]) for outcome in Outcome)] for kind in missed)
        report.table("Bases and edits with a miss", ["kind", *Outcome], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--cases", type=int, default=3000, help="default: %(default)s")
    add("--first", type=int, default=0, help="the first seed; default: %(default)s")
    add("--seeds", type=int, nargs="+", help="run these seeds instead")
    add("--only", nargs="+", metavar="NAME", help="keep the seeds with one of these bases or edits")
    add("--jobs", type=int, default=1, help="processes; default: %(default)s")
    add("--solver", choices=TIME_OPTIONS, default="PEDI", help="default: %(default)s")
    add("--time-limit", type=float, default=10.0, help="seconds a case; default: %(default)s")
    add("--eps", type=float, help="ask for it, so that small models are not polished")
    add("--unedited", action="store_true", help="solve the base models as they are")
    add("--verbose", action="store_true", help="print each case as it ends")
    args = parser.parse_args()
    seeds = args.seeds or range(args.first, args.first + args.cases)
    if not seeds or min(seeds) < 0 or args.jobs < 1:
        parser.error("--cases and --jobs must be positive, and no seed may be negative")
    if args.only and not (seeds := [seed for seed in seeds if has_kind(seed, args.only)]):
        parser.error("no seed has such a base or edit: check the names, or raise --cases")

    run = partial(attempt, solver=args.solver, time_limit=args.time_limit, edited=not args.unedited)
    run = partial(run, eps=args.eps) if args.eps else run
    results = []
    for result in attempts(run, seeds, args.jobs):
        results.append(result)
        if args.verbose:
            print(result, flush=True)
    print_misses(results)
    print_kinds(results)
    totals = Counter(result.outcome for result in results)
    report.note(
        f"{args.solver} on {len(results)} cases: {totals[Outcome.RIGHT] / len(results):.2%} right. "
        + ", ".join(f"{outcome}: {totals[outcome]}" for outcome in Outcome)
    )
    sys.exit(bool(totals[Outcome.FALSE_CLAIM] or totals[Outcome.CRASH]))


if __name__ == "__main__":
    main()
