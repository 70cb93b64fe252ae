"""Tiles on the workers of a Dask cluster. Importing this module imports Dask.

A round is one pure task for each tile: it copies the iterates, takes its halo from the edges of
its neighbours and runs some iterations. Rounds are recorded, so after a loss they are run again
from the last checkpoint, and give the same numbers.
"""

import time
from collections.abc import Callable, Sequence
from concurrent import futures as threaded
from contextlib import suppress
from functools import partial
from math import inf
from typing import Any, NamedTuple, TypeVar
from weakref import WeakSet

import dask
import numpy as np
from distributed import Client, Future, KilledWorker, get_worker, wait
from distributed.comm import CommClosedError

from ..arrays import Array
from ..clock import in_thread
from ..kernels.threads import using_threads
from .cuts import COPY_ITERATIONS, LATENCY, Outline, cut
from .survey import Survey
from .tile import State, Tile
from .tiles import CHECK_ITERATIONS, Change, Reading, Tiles

CHECKPOINT_ITERATIONS, CHECKPOINT_ROUNDS = 128, 16  # Both must have passed since the last.
ATTEMPTS = 4  # At one piece of work.
POLL_SECONDS = 0.25
RESTART_SECONDS = 8  # For which a lost worker is expected back, before others take its tiles.
WORKER_SECONDS = 60  # For which a cluster may be without workers.

Value = TypeVar("Value")
Round = list[Array | Change]
"""Tables of steps, and other changes."""


class WorkerLost(Exception):
    """A worker has gone, with what it held."""


class Held(NamedTuple):
    future: Future
    worker: str


class Cluster(Tiles):
    """Each tile is pinned to a worker. `close` removes all of them."""

    kernel = "tiled stencil"

    def __init__(self, outline: Outline, client: Client, threads: int | None) -> None:
        self._outline, self._client, self._threads = outline, client, threads
        self.constant = outline.constant
        self._futures: WeakSet[Future] = WeakSet()
        self._tiles: list[Held] = []
        self._states: list[Future] = []
        self._edges: list[tuple[Future | None, Future | None]] = []
        """For each tile, its halo before and after."""
        self._homes: set[str] = set()
        self._rounds: list[Round] = []
        self._pending: Round = []
        self._checkpoint: list[list[Held]] = []
        """Each tile's state after `_saved` rounds, on its own worker and on another."""
        self._saved = 0
        workers = self._workers()
        limit = min(info.get("memory_limit") or inf for info in workers.values())
        self._cuts = cut(outline, len(workers), limit)
        self.depth, overhead = self._cuts.depth, LATENCY + COPY_ITERATIONS * self._cuts.work
        self.work = self._cuts.work + overhead / self.depth
        self.check_work = overhead + CHECK_ITERATIONS * self._cuts.work
        try:
            self._retry_after_worker_loss(lambda: None)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._release(keep=[])

    def advance(self, table: Array) -> None:
        while len(table):
            room = self.depth - _iterations([self._pending])
            self._pending.append(table[:room])
            if len(table) >= room:
                self._flush()
            table = table[room:]

    def change(self, function: Change) -> None:
        self._pending.append(function)

    def read(self, function: Reading, *arguments: Any) -> list[Any]:
        self._flush()
        return self._retry_after_worker_loss(lambda: self._gather(self._each(function, *arguments)))

    def persist(self, function: Reading) -> list[tuple[Future, slice]]:
        """Each tile's result and rows. A result stays on its worker while its future is held."""
        self._flush()
        kept = self._retry_after_worker_loss(
            lambda: self._without_history(self._on_homes(self._each(function)))
        )
        self._futures -= {held.future for held in kept}
        return [(held.future, rows) for held, rows in zip(kept, self._cuts.own, strict=True)]

    # Rounds

    def _flush(self) -> None:
        """Begin the pending round once the last has ended, so that limits act soon."""
        if _iterations([self._pending]):
            self._retry_after_worker_loss(self._run_pending)
            self._rounds.append(self._pending)
            self._pending = []

    def _run_pending(self) -> None:
        since = self._rounds[self._saved :]
        if len(since) >= CHECKPOINT_ROUNDS and _iterations(since) >= CHECKPOINT_ITERATIONS:
            self._save()
        self._run(self._pending)

    def _run(self, changes: Round) -> None:
        last = [edge for pair in self._edges for edge in pair if edge is not None] or self._states
        self._hold(
            [
                self._on(k, _round, *edges, changes, self._shares[k], priority=0)
                for k, edges in enumerate(self._edges)
            ]
        )
        self._wait(last)

    def _hold(self, states: list[Future]) -> None:
        self._states, count, halo = states, len(states), self._cuts.halo * self._outline.row
        before = [None, *(self._on(k, Tile.edge, False, halo) for k in range(count - 1))]
        after = [*(self._on(k, Tile.edge, True, halo) for k in range(1, count)), None]
        self._edges = list(zip(before, after, strict=True))

    def _on(self, tile: int, function: Reading, *arguments: Any, priority: int = 1) -> Future:
        """Readings come before other rounds, while their tile is still in memory."""
        (future, worker), state = self._tiles[tile], self._states[tile]
        return self._submit(worker, function, future, state, *arguments, priority=priority)

    def _each(self, function: Reading, *arguments: Any) -> list[Future]:
        return [self._on(k, function, *arguments) for k in range(len(self._tiles))]

    def _on_homes(self, futures: Sequence[Future]) -> list[Held]:
        return [Held(one, tile.worker) for one, tile in zip(futures, self._tiles, strict=True)]

    # Checkpoints and recovery

    def _save(self) -> None:
        homes = list(dict.fromkeys(tile.worker for tile in self._tiles))
        across = dict(zip(homes, np.roll(homes, len(homes) // 2).tolist(), strict=True))
        states, saved = self._on_homes(self._states), dict[int, list[Held]]()
        waves = -(-len(states) // len(homes))  # A worker has room to send one tile at a time.
        for wave in (range(first, len(states), waves) for first in range(waves)):
            # Each copy is a task of its own, since Dask drops replicas of one as it likes.
            copies = [
                Held(self._submit(at, _same, state), at)
                for state, home in states[wave.start :: waves]
                for at in (home, across[home])
            ]
            kept = self._without_history(copies)
            saved |= {k: kept[2 * j : 2 * j + 2] for j, k in enumerate(wave)}
        self._checkpoint = [saved[k] for k in range(len(states))]
        self._saved = len(self._rounds)
        self._hold([one[0].future for one in self._checkpoint])

    def _without_history(self, results: list[Held]) -> list[Held]:
        """Move results to keys that depend on nothing, so the scheduler can forget the past."""
        self._wait([one.future for one in results])
        kept = [Held(self._submit(at, _adopt, str(one.key).encode()), at) for one, at in results]
        self._wait([one.future for one in kept])
        return kept

    def _retry_after_worker_loss(self, work: Callable[[], Value]) -> Value:
        """Do the work, after building again whatever has been lost."""
        for _ in range(ATTEMPTS):
            try:
                if not self._states:
                    self._rebuild()
                return work()
            except (WorkerLost, threaded.CancelledError, KilledWorker, CommClosedError) as error:
                self._states, cause = [], repr(error)
        raise RuntimeError(
            f"The cluster lost the same work {ATTEMPTS} times ({cause}). If its workers run out "
            "of memory, give them more, or add workers."
        )

    def _rebuild(self) -> None:
        if self._homes:
            time.sleep(POLL_SECONDS)  # The scheduler may hear of a death after its effects.
            with suppress(TimeoutError):
                self._client.wait_for_workers(len(self._homes), timeout=RESTART_SECONDS)
        workers = self._workers()

        def is_there(held: Held) -> bool:
            return held.worker in workers and held.future.status == "finished"

        kept = {k: tile for k, tile in enumerate(self._tiles) if is_there(tile)}
        self._checkpoint = [list(filter(is_there, copies)) for copies in self._checkpoint]
        if not all(self._checkpoint):
            self._checkpoint, self._saved = [], 0
        self._release(keep=[*kept.values(), *(one for some in self._checkpoint for one in some)])
        self._load(kept, workers)
        if self._checkpoint:
            self._hold([copies[0].future for copies in self._checkpoint])
        else:
            fill = self.survey.fill
            self._hold([self._submit(at, Tile.start, tile, fill) for tile, at in self._tiles])
        for changes in self._rounds[self._saved :]:
            self._run(changes)

    def _load(self, kept: dict[int, Held], workers: dict[str, Any]) -> None:
        """Build the missing tiles on the workers that have fewest, with neighbours together."""
        count, tiles = len(self._cuts.own), dict(kept)
        loads = {at: sum(tile.worker == at for tile in kept.values()) for at in sorted(workers)}
        homes = []
        for _ in range(count - len(kept)):
            homes.append(home := min(loads, key=loads.__getitem__))
            loads[home] += 1
        self._homes = {at for at, load in loads.items() if load}
        for k, home in zip([k for k in range(count) if k not in kept], sorted(homes), strict=True):
            part = self._outline.slab(self._cuts.held(k), self._cuts.own[k])
            tiles[k] = Held(self._submit(home, _built, self._send(part, home)), home)
        self._tiles = [tiles[k] for k in range(count)]
        self._shares = [
            min(max(workers[at]["nthreads"] // loads[at], 1), self._threads or inf)
            for _, at in self._tiles
        ]
        surveys = [self._submit(at, Survey.of, tile) for tile, at in self._tiles]
        self.survey = Survey.joined(self._gather(surveys))

    # Dask

    def _send(self, part: Any, worker: str) -> Future:
        if dask.is_dask_collection(part):
            future = self._client.compute(part)
        else:
            scatter = partial(self._client.scatter, [part], [worker], hash=False)
            [future] = self._unless_worker_lost(scatter)
        self._futures.add(future)
        return future

    def _submit(self, worker: str, *call: Any, priority: int = 0) -> Future:
        future = self._client.submit(*call, workers=[worker], pure=False, priority=priority)
        self._futures.add(future)
        return future

    def _workers(self) -> dict[str, Any]:
        try:
            self._client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError:
            raise RuntimeError("The cluster has no workers. Start some, or scale it up.") from None
        return self._client.scheduler_info(n_workers=-1)["workers"]

    def _unless_worker_lost(self, call: Callable[[], Value]) -> Value:
        """A call that waits on a task pinned to a lost worker only ends once that is released."""
        result = in_thread(call, is_daemon=True)
        while not threaded.wait([result], POLL_SECONDS).done:
            if gone := self._homes - set(self._client.nthreads()):
                raise WorkerLost(*gone)
        return result.result()

    def _wait(self, futures: Sequence[Future]) -> None:
        self._unless_worker_lost(self._client.as_current()(lambda: wait(futures)))
        for future in futures:
            if future.status == "error":
                future.result()

    def _gather(self, futures: Sequence[Future]) -> list[Any]:
        return self._unless_worker_lost(lambda: self._client.gather(futures))

    def _release(self, keep: Sequence[Held]) -> None:
        for future in set(self._futures) - {one.future for one in keep}:
            self._futures.discard(future)
            future.release()


def _iterations(rounds: Sequence[Round]) -> int:
    return sum(len(change) for changes in rounds for change in changes if not callable(change))


def _built(part: Tile | Callable[[], Tile]) -> Tile:
    return part() if callable(part) else part


def _round(
    tile: Tile, state: State, before: Array | None, after: Array | None, changes: Round,
    threads: int,
) -> State:  # fmt: skip
    state = tile.with_halo(state, before, after)
    with using_threads(threads), np.errstate(all="ignore"):
        for change in changes:
            state = change(tile, state) if callable(change) else tile.advance(state, change)
    return state


def _same(state: State) -> State:
    return state


async def _adopt(key: bytes) -> Any:
    """What this worker holds under a key. It comes encoded, or Dask would take it as an input."""
    try:
        return get_worker().data[key.decode()]
    except KeyError:
        raise WorkerLost(get_worker().address) from None
