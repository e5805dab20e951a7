"""What a controller intends at one step."""

from dataclasses import dataclass

from .._support.types import Floats


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """The result of a controller's latest step, in the data's units.

    Attributes
    ----------
    inputs : (horizon, m) array
        The planned inputs, measured ones included. The step returned the first row.
    outputs : (horizon, n) array
        The predicted samples, from the next one on.
    targets : (horizon, n) array
        What they should be; NaN where nothing is asked.
    estimate : (n,) array
        The present sample, as the filter sees it.
    disturbance : (n,) array
        What the filter finds added to each step of the model.
    cost : float
        The cost that the plan minimises.
    status : {"solved", "restrained", "beyond bounds", "outside", "sensor fault", "failed"}
        The last of these that holds. "restrained" plans were held back by the edge of the training
        data, and "outside" ones could not be. The path of one "beyond bounds" breaks
        `output_bounds`. Under a "sensor fault" the model stands in for that sensor. After
        "failed", the plan is the previous one, moved on by a step.
    input_bounds, output_bounds : (2, m) and (2, n) arrays
        The lowest and the highest values; infinite where there is no bound.
    names, input_names : list of str
    dt : float
    """

    inputs: Floats
    outputs: Floats
    targets: Floats
    estimate: Floats
    disturbance: Floats
    cost: float
    status: str
    input_bounds: Floats
    output_bounds: Floats
    names: list[str]
    input_names: list[str]
    dt: float

    def __repr__(self) -> str:
        first = ", ".join(
            f"{name}={value:.4g}"
            for name, value in zip(self.input_names, self.inputs[0], strict=True)
        )
        return f"<Plan of {len(self.inputs)} steps, {self.status}: {first}; cost {self.cost:.4g}>"
