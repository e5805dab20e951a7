"""What keeps a record from giving a good model, in words, from the residuals and the inputs."""

from collections.abc import Iterator

from .._data.record import Record
from .._fitting.fitted import Fitted
from .case import Case
from .dead_times import dead_time
from .inputs import feedback, feedthrough, still, together
from .poor_models import memorised, useless


def diagnoses(fitted: Fitted, record: Record, n_threads: int) -> list[str]:
    """None for a fit that searched for nothing, and so was not validated."""
    if fitted.report.validation is None:
        return []
    return list(_findings(Case(fitted, record, fitted.report.validation.error, n_threads)))


def _findings(case: Case) -> Iterator[str]:
    moving = []
    for column in range(case.n_channels, len(case.names)):
        if text := still(case, column):
            yield text
        else:
            moving.append(column)
    yield from together(case, moving)
    causes = [text for c in moving if (text := feedback(case, c) or feedthrough(case, c))]
    # Either of those also leaves traces at far lags, and any cause explains a useless model.
    if not causes and (text := dead_time(case, moving)):
        causes = [text]
    yield from causes or useless(case, moving)
    yield from memorised(case, moving)
