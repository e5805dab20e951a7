"""Work in a process of its own: its memory can be measured, and running out of it ends no more."""

import os
import pickle
import re
import resource
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import psutil

_T = TypeVar("_T")

_CHILD = """
import pickle, sys
sys.path[:] = pickle.load(sys.stdin.buffer)
work, arguments = pickle.load(sys.stdin.buffer)
answer, sys.stdout = sys.stdout.buffer, sys.stderr
try:
    outcome = work(*arguments), None
except (ValueError, MemoryError) as error:
    outcome = None, ValueError(str(error))
pickle.dump(outcome, answer)
"""


def in_new_process(work: Callable[..., _T], *arguments: Any) -> _T:
    """`work(*arguments)`. A refusal comes back as a ValueError, a death as a ChildProcessError."""
    child = subprocess.run(
        [sys.executable, "-P", "-c", _CHILD],
        input=pickle.dumps([*map(os.path.abspath, sys.path)]) + pickle.dumps((work, arguments)),
        capture_output=True,
    )
    if child.returncode == -signal.SIGKILL:
        raise ChildProcessError("The system killed the fit, most likely for lack of memory.")
    if child.returncode:
        lines = child.stderr.decode(errors="replace").strip().splitlines()
        reason = lines[-1] if lines else f"exit status {child.returncode}"
        raise ChildProcessError(f"The fit failed: {reason}")
    result, error = pickle.loads(child.stdout)
    if error is not None:
        raise error
    return result


def memory_rise() -> Callable[[], float]:
    """A function that tells how far, in bytes, the resident memory has peaked above now."""
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")  # Linux then forgets the peak so far
    before = psutil.Process().memory_info().rss
    return lambda: max(_peak_bytes() - before, 0)


def _peak_bytes() -> int:
    # On Linux, getrusage would count the peak of the parent process too.
    with suppress(OSError):
        if found := re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text()):
            return 1024 * int(found[1])
    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
