"""The speed suite: PEDI against Clarabel, SCS and ECOS on twelve large models."""

from statistics import geometric_mean

from benchmarks import report
from benchmarks.bench import CORRECT, PDHGM, RIVALS, Bench, Race, command_line, timing, worst_error
from benchmarks.chambolle import against_scikit_image
from benchmarks.workloads import WORKLOADS, build


def baseline_limit(bench: Bench, pedi_time: float | None) -> float:
    """Seconds for `pdhgm`, which crawls on the ill-conditioned models."""
    return min(bench.time_limit, max(5.0, 3 * (pedi_time or 0.0)))


def race(bench: Bench, name: str) -> Race:
    problem, warm_up = build(name, bench.image, bench.small), build(name, bench.image, small=True)
    ours = [bench.run(name, problem, warm_up)]
    if not bench.only_pedi:
        limit = baseline_limit(bench, ours[0].total_time)
        ours.append(bench.run(name, problem, warm_up, limit=limit, **PDHGM))
    return bench.race(name, problem, warm_up, *ours)


def print_times(bench: Bench, races: dict[str, Race]) -> None:
    report.table(
        "Wall time of `prob.solve`",
        ["model", "PEDI", "its `pdhgm`", *RIVALS, "speed-up"],
        (
            [
                name,
                timing(race.pedi, bench.time_limit),
                timing(race.others[0], baseline_limit(bench, race.pedi.total_time)),
                *(timing(row, limit) for row, limit in race.rivals),
                race.verdict,
            ]
            for name, race in races.items()
        ),
    )
    report.note(
        f"The speed-up is over the fastest rival whose answer is within {CORRECT:.0e} of the best. "
        '"> t" marks a solver that was stopped: at the time limit, or once it could not be fastest.'
    )
    if gains := [race.speed_up for race in races.values() if race.speed_up]:
        report.note(
            f"Geometric mean over {len(gains)} of {len(races)} models: "
            f"{report.ratio(geometric_mean(gains), 1)}. Least: {report.ratio(min(gains), 1)}."
        )


def print_details(bench: Bench, races: dict[str, Race]) -> None:
    headings = ["model", "time", "compile", "algorithm", "iterations", "violation", "peak memory"]
    if not bench.only_pedi:
        headings += ["error", "best rival", "its peak memory", "its error"]

    def cells(name: str, race: Race) -> list[object]:
        pedi, rival = race.pedi, race.best_rival
        ours: list[object] = [
            name,
            timing(pedi, bench.time_limit),
            "-" if pedi.compile_time is None else f"{pedi.compile_time:.3g} s",
            report.stat(pedi, "algorithm"),
            pedi.iterations or "-",
            report.error(pedi.relative_violation),
            report.megabytes(pedi),
        ]
        if bench.only_pedi:
            return ours
        if rival is None:
            return [*ours, "-", "none", "-", "-"]
        theirs = [rival.solver, report.megabytes(rival), report.error(worst_error(rival))]
        return [*ours, report.error(pedi.objective_error), *theirs]

    report.table("PEDI in detail", headings, (cells(*item) for item in races.items()))


def main() -> None:
    bench, names = command_line(__doc__, WORKLOADS, time_limit=120)
    report.machine()
    races = {name: race(bench, name) for name in names}
    if not bench.only_pedi:
        print_times(bench, races)
    print_details(bench, races)
    if "tv_denoise" in names and not bench.only_pedi:
        against_scikit_image(bench, *((32, 48) if bench.small else (256, 384)))


if __name__ == "__main__":
    main()
