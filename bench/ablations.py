"""The moves and the rules of the search, and how each is taken out of this process for a while."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from unittest import mock

from koopdde._selection import policy
from koopdde._selection.moves import MOVES

#: For each rule, the constants of `policy` with which it never applies. The other constants are
#: sizes, or rule only records that these plants do not give: clean, chaotic, or of many channels.
RULES: dict[str, dict[str, float]] = {
    "a parameter must gain a share of the error": {"LEAST_SHARE": 0},
    "a move must gain more than its price": {"LEAST_GAIN": 0},
    "a product's factors have a price": {"FACTOR_PRICE": 0},
    "a new source has a price": {"SOURCE_PRICE": 0},
    "a far tap pays for its window": {"FAR_SHARE": 0},
    "moves with few parameters come first": {"THRIFT": 0},
    "whitening comes late": {"WHITENING_WEIGHT": 1},
    "products come late": {"PRODUCT_WEIGHT": 1},
    "a moving lag gets a search of its own": {"FORKING_SHARE": math.inf},
    "a slight noise is tried without": {"SLIGHT_NOISE": 0},
    "three moves are fitted at a time": {"TRIED_AT_ONCE": 1},
    "a round has more than one turn": {"MOST_TURNS": 1},
    "far lags need many swings": {"LEAST_SWINGS": 0},
    "a search may start from two stores in a row": {"CASCADE_BONUS": -math.inf},
    "a new store starts small": {"FIRST_SHARE": 1},
    "poor moves rest": {"RESTING_ROUNDS": -1},
    "a stalled search ends": {"STALLED": math.inf, "SHARP_STALLED": math.inf},
    "an overgrown search ends": {"OVERGROWN": math.inf},
    "an outrun search ends": {"OUTRUN": math.inf},
    "free runs may overrule the likeliest": {"UNRIVALLED": 0},
    "beside a drift they must be surely better": {"FEW_SWINGS": 0},
    "an overfitted free run ends": {"OVERFIT": math.inf},
    "curves and products are confined": {"TRUSTED_ERROR": math.inf},
    "kernels on the whole window are tried": {"UNEXPLAINED": math.inf},
    "a model that strays counts as worse": {"STRAYED": 1e9},
    "a worse refit is refused": {"MOST_REFIT_LOSS": math.inf},
}
NAMES = [*MOVES, *RULES]


@contextmanager
def without(name: str | None) -> Iterator[None]:
    with ExitStack() as stack:
        if name in MOVES:
            stack.enter_context(mock.patch.dict(MOVES))
            del MOVES[name]
        for constant, value in RULES.get(name, {}).items():
            stack.enter_context(mock.patch.object(policy, constant, value))
        yield
