"""Refusing work that cannot fit in memory, before the operating system kills it."""

from functools import cache
from pathlib import Path

import numpy as np
import psutil

SURELY_FITS = 5e7  # Bytes for which asking the system would cost more than it protects.
_CGROUPS = [
    ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory.current"),
    ("/sys/fs/cgroup/memory/memory.limit_in_bytes", "/sys/fs/cgroup/memory/memory.usage_in_bytes"),
]


def available_bytes() -> float:
    """The least that the machine, the container and the limit on the address space leave."""
    process = psutil.Process()
    usage = process.memory_info()
    room = [psutil.virtual_memory().available]
    if hasattr(process, "rlimit"):
        limit = process.rlimit(psutil.RLIMIT_AS)[0]
        room += [limit - usage.vms] if limit != psutil.RLIM_INFINITY else []
    for limit_file, usage_file in _CGROUPS:
        try:
            limit, used = int(Path(limit_file).read_text()), int(Path(usage_file).read_text())
            stat = dict(
                map(str.split, Path(limit_file).with_name("memory.stat").read_text().splitlines())
            )
        except (OSError, ValueError):  # No such file, or "max".
            continue
        cached = int(stat.get("active_file", 0)) + int(stat.get("inactive_file", 0))
        room.append(limit - used + cached)
    return min(room)


def fits(size: float) -> bool:
    return size < SURELY_FITS or size < 0.9 * available_bytes()


@cache
def keep_freed_pages() -> None:
    """Free one large block, so that glibc stops returning smaller ones to the system.

    Otherwise each temporary vector faults its pages in afresh, which can double a solve's time.
    """
    np.empty(31 << 20, np.uint8)


def require(size: float, purpose: str, remedy: str) -> None:
    """Raise MemoryError unless `size` bytes are free."""
    if not fits(size):
        raise MemoryError(
            f"{purpose} needs about {size / 1e9:.3g} GB of memory, but "
            f"{max(available_bytes(), 0) / 1e9:.3g} GB is available. {remedy}"
        )
