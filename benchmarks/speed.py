"""The speed suites: PEDI against Clarabel, SCS and ECOS on large models."""

from statistics import geometric_mean

from benchmarks import report
from benchmarks.bench import CORRECT, RIVALS, Bench, Race, command_line, timing, worst_error
from benchmarks.chambolle import against_scikit_image
from benchmarks.suites import MODELS, SUITES, build


def race(bench: Bench, name: str) -> Race:
    problem, warm_up = build(name, bench.image, bench.small), build(name, bench.image, small=True)
    return bench.race(name, problem, warm_up, bench.run(name, problem, warm_up))


def print_times(bench: Bench, races: dict[str, Race]) -> None:
    report.table(
        "Wall time of `prob.solve`",
        ["model", "PEDI", *RIVALS, "speed-up"],
        (
            [
                name,
                timing(race.pedi, bench.time_limit),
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
    for suite, names in SUITES.items():
        run = [races[name] for name in names if name in races]
        if gains := [race.speed_up for race in run if race.speed_up]:
            report.note(
                f"Geometric mean over {len(gains)} of {len(run)} models in `{suite}`: "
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
    bench, chosen = command_line(__doc__, [*SUITES, *MODELS], time_limit=120)
    names = dict.fromkeys(name for one in chosen for name in SUITES.get(one, [one]))
    report.machine()
    races = {name: race(bench, name) for name in names}
    if not bench.only_pedi:
        print_times(bench, races)
    print_details(bench, races)
    if "tv_denoise" in names and not bench.only_pedi:
        against_scikit_image(bench, *((32, 48) if bench.small else (256, 384)))


if __name__ == "__main__":
    main()
