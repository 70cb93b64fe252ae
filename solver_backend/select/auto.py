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
        earlier, known, first = task.workspace.get(Auto, ([], {}, None))
        known, first = (known, first) if is_same(earlier, layout) else ({}, None)
        self._known: dict[Method, float] = known
        """The work of an iteration, where this solve or an earlier one has set the method up."""
        self._waiting, self._built = list[Method](), dict[Method, Algorithm]()
        self._unasked, self._has_last_resort = list(methods), True
        # A re-solve repeats a reliable first choice, and estimates the others only if it must.
        chosen = self._next(among=[first]) if first and first in known and task.is_warm else None
        # If nothing fits, the cheapest method says how much memory it needs.
        self.current = chosen or self._next() or min(self.estimates, key=self._work)(task)
        task.workspace[Auto] = layout, known, type(self.current)

    def _work(self, method: Method) -> float:
        return self.estimates[method].work

    def _next(
        self, limit: float = inf, spent: float = 0.0, among: Sequence[Method] = ()
    ) -> Algorithm | None:
        """The cheapest method that has not run. To stay below a `limit`, it must be reliable."""
        for method in [m for m in self._unasked if m in among or not among]:
            self._unasked.remove(method)
            if estimate := method.estimate(self.task.features):
                iteration = self._known.get(method, estimate.iteration)
                self.estimates[method] = estimate._replace(iteration=iteration)
                self._waiting.append(method)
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
        has_last_resort = self._has_last_resort and Recentred in self.estimates
        if not following and has_last_resort and not isinstance(self.current, Recentred):
            following, self._has_last_resort = Recentred(self._from_best()), False
        if isinstance(following, Recentred):
            following.is_last_resort = not any(self.estimates[m].is_reliable for m in self._waiting)
        self.current = following or self.current
        return following is not None
