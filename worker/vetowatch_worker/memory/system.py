"""What the operating system allows this process, and what it uses."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from vetowatch_store.settings import WorkerSettings

MB = 1_000_000
_PAGE = os.sysconf("SC_PAGE_SIZE")


def memory_limit(settings: WorkerSettings, root: Path = Path("/")) -> int:
    """In bytes: as set, or else the container's limit, or else the machine's memory."""
    if settings.memory_mb:
        return settings.memory_mb * MB
    return min([os.sysconf("SC_PHYS_PAGES") * _PAGE, *_cgroup_limits(root)])


def private_bytes() -> int:
    """Resident memory without mapped files, which the kernel can drop. 0 where the system does not tell."""
    with suppress(OSError):
        resident, mapped = Path("/proc/self/statm").read_text().split()[1:3]
        return (int(resident) - int(mapped)) * _PAGE
    return 0


def _cgroup_limits(root: Path) -> Iterator[int]:
    """Those of the process's own groups and of all above them. A container may see its own group as the top."""
    try:
        memberships = [line.split(":", 2) for line in (root / "proc/self/cgroup").read_text().splitlines()]
    except OSError:
        return
    for _, controllers, group in memberships:
        if controllers and "memory" not in controllers.split(","):
            continue
        mount, file = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")  # versions 1 and 2
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            with suppress(OSError, ValueError):  # it has no such file, or that says "max"
                yield int((root / "sys/fs/cgroup" / mount / folder / file).read_text())
