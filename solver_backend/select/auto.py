"""Choosing the algorithm by its estimated cost, before and during a solve."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf

from .. import memory
from ..certificate.certificate import Certificate
from ..estimate import Estimate
from ..kept import is_same
from ..methods.algorithm import Algorithm, Plan, Task
from ..methods.first_order.recentred import Recentred

CHEAP_SETUP = 3e8  # A costlier ordering waits until a quarter as much has been spent without it.

Method = type[Algorithm]


class Auto(Plan):
    """Runs the method with the least estimated work that fits in memory.

    Setting a method up refines its estimate. A running method gives way to one with a reliable
    estimate once it has spent as much, or is forecast to, so a wrong choice costs a bounded factor.
    A method that ends short of the target is followed by the cheapest that is left, and the last
    resort is `recentred` from the best point.
    """

    def __init__(self, task: Task, methods: Sequence[Method]) -> None:
        self.task, self.best = task, task.start
        self.estimates: dict[Method, Estimate] = {}
        """Of the methods that apply."""
        layout = [*(block.K for block in task.form.blocks), task.features.product_work]
        earlier, known = task.workspace.get(Auto, ([], {}))
        self._known: dict[Method, float] = known if is_same(earlier, layout) else {}
        """The work of an iteration, where this solve or an earlier one has set the method up."""
        task.workspace[Auto] = layout, self._known
        for method in methods:
            if estimate := method.estimate(task.features):
                iteration = self._known.get(method, estimate.iteration)
                self.estimates[method] = estimate._replace(iteration=iteration)
        self._waiting, self._built = list(self.estimates), dict[Method, Algorithm]()
        self._has_last_resort = Recentred in self.estimates
        # If nothing fits, the cheapest method says how much memory it needs.
        self.current = self._next() or min(self.estimates, key=self._work)(task)

    def _work(self, method: Method) -> float:
        return self.estimates[method].work

    def _next(self, limit: float = inf, spent: float = 0.0) -> Algorithm | None:
        """The cheapest method that has not run. To stay below a `limit`, it must be reliable."""
        while able := [m for m in self._waiting if limit == inf or self.estimates[m].is_reliable]:
            ready = [method for method in able if not self._is_deferred(method, spent)]
            method = min(ready or able, key=self._work)
            if limit < inf and (not ready or self._work(method) > limit):
                break
            if not memory.fits(self.estimates[method].bytes):
                self._waiting.remove(method)
            elif method not in self._built:
                self._built[method] = built = method(self._from_best())
                self.estimates[method] = built.refined(self.estimates[method])
                if self.estimates[method].is_reliable:
                    self._known[method] = self.estimates[method].iteration
            else:
                self._waiting.remove(method)
                if not (built := self._built.pop(method)).is_outpaced:
                    return built
        return None

    def _is_deferred(self, method: Method, spent: float) -> bool:
        """A method that can take over later need not risk a long set-up now."""
        estimate = self.estimates[method]
        return estimate.is_reliable and estimate.setup > max(CHEAP_SETUP, 4 * spent)

    def _from_best(self) -> Task:
        if self.best is self.task.start:
            return self.task
        return replace(self.task, start=self.best, is_warm=self.best.error < 1)

    def observe(self, certificate: Certificate) -> None:
        current = self.current
        current.observe(certificate)
        self.best = min(self.best, certificate, key=lambda certificate: certificate.error)
        rival = self._next() if current.is_outpaced else self._next(*current.work_at_stake())
        self.current = rival or current

    def recover(self) -> bool:
        if self.current.recover():
            return True
        following = self._next()
        if not following and self._has_last_resort and not isinstance(self.current, Recentred):
            following, self._has_last_resort = Recentred(self._from_best()), False
        if isinstance(following, Recentred):
            following.is_last_resort = not any(self.estimates[m].is_reliable for m in self._waiting)
        self.current = following or self.current
        return following is not None
