"""The verbose table, the progress bar and the history. Each is a callback."""

import logging
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import fields
from math import log
from typing import Any

from ..result import Ending, Progress, Result
from ..settings import DEFAULT_EPS, Settings

RULE = "-" * 78


class Table:
    """Prints a row for each check."""

    def __init__(self, problem: str, blocks: list[str], eps: float) -> None:
        print(RULE, "PEDI: interior-proximal primal-dual solver".center(len(RULE)), RULE, sep="\n")
        print(f"problem:  {problem}")
        for block in blocks:
            print(f"block:    {block}")
        print(f"settings: eps = {eps:g}")
        print(RULE)
        print("   iter |  pri res |  dua res |      gap |     objective | time (s) | algorithm")
        print(RULE)

    def __call__(self, now: Progress) -> None:
        print(
            f"{now.iteration:7d} | {now.primal_residual:8.2e} | {now.dual_residual:8.2e} | "
            f"{now.gap:8.2e} | {now.objective:13.6e} | {now.time:8.2e} | {now.algorithm}",
            flush=True,
        )

    def finish(self, result: Result | Ending) -> None:
        print(RULE)
        print(
            f"status:    {result.status}, after {result.iteration} iterations, {result.time:.3g} s"
        )
        print(f"algorithm: {result.algorithm} ({result.kernel})")
        print(f"objective: {result.objective:.9g}")
        print(f"gap:       {result.gap:.2e}, {'a bound' if result.gap_is_bound else 'an estimate'}")
        print(RULE)


class Bar:
    """Shows the share of the required digits that have been reached."""

    def __init__(self, eps: float) -> None:
        from tqdm.auto import tqdm

        self.digits = log(max(eps, 1e-16))
        self.bar = tqdm(total=100, desc="PEDI", bar_format="{l_bar}{bar}| {elapsed}{postfix}")

    def __call__(self, now: Progress) -> None:
        error = min(max(now.gap, now.primal_residual, now.dual_residual, 1e-300), 1.0)
        self.bar.set_postfix_str(f"iteration {now.iteration}, gap {now.gap:.1e}", refresh=False)
        self.bar.n = max(self.bar.n, min(int(100 * log(error) / self.digits), 100))
        self.bar.refresh()

    def close(self) -> None:
        self.bar.close()


class Listeners:
    """All that the options ask to be told of a solve. `exits` closes them."""

    def __init__(
        self, settings: Settings, describe: Callable[[], tuple[str, list[str]]], exits: ExitStack
    ) -> None:
        eps = DEFAULT_EPS if settings.eps is None else settings.eps
        self._table = Table(*describe(), eps) if settings.verbose else None
        bar = Bar(eps) if settings.progress else None
        if bar:
            exits.callback(bar.close)
        self._all: list[Callable[[Progress], Any]] = [
            one for one in (self._table, bar, settings.callback) if one is not None
        ]

    def tell(self, progress: Callable[[], Progress]) -> bool:
        """Returns whether any asks to stop."""
        now = progress() if self._all else None
        return any([one(now) for one in self._all if now])

    def note(self, message: str) -> None:
        """A line in the `pedi` logger, and in the verbose log."""
        logging.getLogger("pedi").info(message)
        if self._table:
            print(message)

    def finish(self, result: Result | Ending) -> None:
        if self._table:
            self._table.finish(result)


class History:
    """A callback that keeps every check: `prob.solve(solver="PEDI", callback=history)`."""

    def __init__(self) -> None:
        self.records: list[dict[str, Any]] = []
        """One dictionary for each check, with the fields of `Progress` except `x`."""

    def __call__(self, now: Progress) -> None:
        names = [field.name for field in fields(Progress) if field.name != "x"]
        self.records.append({name: getattr(now, name) for name in names})

    def plot(self, ax: Any = None) -> Any:
        """Draw the gap and the residuals against iterations, and return the matplotlib axes."""
        if ax is None:
            try:
                import matplotlib.pyplot as plt
            except ImportError as error:
                raise ImportError("Plots need matplotlib: pip install matplotlib") from error
            ax = plt.subplots()[1]
        for name in ("gap", "primal_residual", "dual_residual"):
            points = [
                (record["iteration"], record[name]) for record in self.records if record[name]
            ]
            if points:
                ax.semilogy(*zip(*points, strict=True), marker=".", label=name.replace("_", " "))
                ax.legend()
        ax.set(xlabel="iteration", ylabel="relative error")
        return ax
