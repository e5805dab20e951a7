"""koopdde evaluate"""

from argparse import Namespace
from dataclasses import replace

from .. import plot
from .._estimator import fitted_of, load
from .._matching.records import sees_across_holes
from .._uncertainty.errors import evaluate
from .messages import printable
from .outputs import check_outputs, picture, write_table
from .sources import read_for, unnamed


def run(arguments: Namespace) -> None:
    check_outputs(arguments.output, arguments.plot, [arguments.model, arguments.file])
    model = load(arguments.model)
    fitted = fitted_of(model)
    data = read_for(fitted, arguments.file, arguments, bridges=sees_across_holes(fitted))
    errors = evaluate(model, unnamed(data), n_steps=arguments.steps)
    if arguments.plot:
        with picture(arguments.plot, 1) as ax:
            plot.errors(errors, ax=ax)
    if arguments.output:
        times = (f"{time:.15g}" for time in errors.times)
        figures = (series.tolist() for series in (errors.mean, errors.best, errors.worst))
        rows = zip(times, *figures, strict=True)
        write_table(arguments.output, ["time_ahead", "mean", "best", "worst"], rows)
    print(printable(repr(replace(errors, names=data.names or errors.names))))
