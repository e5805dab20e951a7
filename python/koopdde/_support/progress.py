"""Progress bars for long work, on terminals and in notebooks only."""

import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Literal, TypeAlias

ProgressSetting: TypeAlias = bool | Literal["auto"]

_QUIET_SECONDS = 1.0


def _someone_is_watching() -> bool:
    if "ipykernel" in sys.modules:
        # Editors and libraries import it too; only a notebook has a kernel running.
        shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
        if hasattr(shell, "kernel"):
            return True
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # it is None, closed, or a logger's stand-in
        return False


def beside_bars() -> AbstractContextManager[None]:
    """A block in which lines can be printed without running into a bar."""
    from tqdm.auto import tqdm

    return tqdm.external_write_mode()


@contextmanager
def progress_bar(
    setting: ProgressSetting, label: str, total: float
) -> Iterator[Callable[[float], object]]:
    """Yield `advance(amount)`. With "auto" the bar appears once the work proves long."""
    if not (_someone_is_watching() if setting == "auto" else setting):
        yield lambda amount: None
        return
    from tqdm.auto import tqdm

    with tqdm(
        desc=label,
        total=total,
        leave=False,
        delay=_QUIET_SECONDS if setting == "auto" else 0,
        bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
    ) as bar:
        yield lambda amount: bar.update(min(amount, total - bar.n))
