"""Every constant of the search, with its reason. Errors are in standard deviations of the data."""

from dataclasses import dataclass

# What the search reads.

#: Fewer pairs than this cannot be searched.
LEAST_PAIRS = 30
#: The search reads at most so many samples, in stretches of this length; the last fit so many.
SEARCHED_SAMPLES, STRETCH, FITTED_SAMPLES = 10_000, 5000, 120_000
#: A clean fit reads only so many, or so many for each parameter, for as long as it gains on them.
#: They lie in about so many stretches.
FEW_SAMPLES, SAMPLES_FOR_EACH, FEW_STRETCHES = 2500, 30, 12
#: A channel's search holds so many other columns at a time, and screens the rest for better ones.
MOST_SOURCES = 8
#: A polynomial law is looked for among so many.
MOST_FACTORED = 15
#: About so many taps are ranked in a round.
RANKED_TAPS = 120
#: The errors of a free run must swing so often before far lags are tried: one of them would match
#: a few swings by chance.
LEAST_SWINGS = 100
#: If only the model shows this share of spikes, they may have misled the search, which runs again.
MISLEADING_SPIKES = 0.003

# What a parameter must earn.

#: Beside Schwarz's price, this share of the error. Long records would otherwise buy trifles.
LEAST_SHARE = 1e-3
#: The nats that a move must gain beyond that, for having been the best of many.
LEAST_GAIN = 2.0
#: Those that it takes to name a factor of a product, and a column that was not read before.
FACTOR_PRICE, SOURCE_PRICE = 1.5, 5.0
#: A far tap lengthens every history, so it must lower the error by this share for each factor e by
#: which it lies beyond the near lags.
FAR_SHARE = 0.02
#: Among many channels, a search starts from the links that lower the error by the first share.
#: Any link must lower it by the second: a neighbour's noise would buy the rest.
SIFTED_SHARE, SOURCE_SHARE = 0.1, 0.03
#: Moves compete by their gain over this power of the parameters that they add, so that one
#: mechanism comes before the many patches that would imitate it.
THRIFT = 0.4
#: A start of two stores in a row may be so many nats less likely than one with more lags.
CASCADE_BONUS = 8.0
#: The steps of the free runs by which exact models compete, and their number.
SHORT_RUN, SHORT_RUNS = 32, 300
#: The gain of a move that only whitens the innovations counts for this share there.
WHITENING_WEIGHT = 0.25
#: A move gets a search of its own if it lowers the first model's error by about this share.
FORKING_SHARE = 0.1
#: Errors below this are no sensor's, but the model's own. There a model that costs twice as much
#: to run must be 2 to the power `COST_EXPONENT` times as accurate.
CLEAN_ERROR, COST_EXPONENT, KEEN_COST_EXPONENT = 1e-3, 1.4, 0.2
#: A noise below this share of the other one's variance is tried without.
SLIGHT_NOISE = 0.02
#: No sensor is this good, so smaller errors get no model of their noise.
LEAST_NOISE = 1e-5
#: What it costs to read one more column, a new surface, and the filter, in the time of one slope.
SOURCE_COST, SURFACE_COST, FILTER_COST = 8.0, 500.0, 300.0
#: The validation error at which growth ends, by default, with many channels, whose last digits
#: would take minutes, and for the most accurate model.
GOAL, CROWDED_GOAL, KEEN_GOAL = 1e-6, 1e-4, 1e-11
#: Each channel aims at a share of the whole model's goal: among many, since errors spread, and of a
#: given tolerance, since a run ends with about twice its mean error.
CROWDED_SHARE, TOLERANCE_SHARE = 0.3, 0.5

# How hard it tries.

#: A round fits so many moves at a time, and gives up after so many such turns.
TRIED_AT_ONCE, MOST_TURNS = 3, 3
#: The steps of the optimiser for a move on trial, for one that is kept, and for a dense model.
TRIAL_STEPS, KEPT_STEPS, DENSE_STEPS = 7, 20, 2
#: Kernels on the whole window are tried if the searches leave more than this error.
UNEXPLAINED = 0.2
#: The rounds of a search, and how often the channels' goal is lowered.
MOST_ROUNDS, MOST_GOALS = 40, 3
#: The share of `max_time` that is left for the choice and the last fit.
TIME_FOR_THE_REST = 0.35
#: A failed move, or a kind that promised less than this share of the best, rests so many rounds.
RESTING_SHARE, RESTING_ROUNDS = 0.15, 2
#: A search ends once so many models in a row are this factor worse than its best on held-out data.
PATIENCE, OVERGROWN = 3, 2.0
#: It also ends if they leave this share of the error, or if it is this factor behind another.
STALLED, OUTRUN = 0.99, 3.0
#: Of exact samples with errors below the first, they may leave only the second share; of clean
#: ones, whose moves also pay for their cost, the third.
SHARP_ERROR, SHARP_STALLED, CLEAN_STALLED = 1e-2, 0.7, 0.85
#: Innovations that stay alike for more samples than this are not noise.
SMOOTH_PERSISTENCE = 3.0
#: And after this much work, which is about half a minute's: see `work_of`. A record of more than
#: so many samples gets more, in proportion, up to this factor.
MOST_WORK, LONG_RECORD, MOST_MORE_WORK = 2.5e9, 40_000, 3.0
#: A move adds up to so many taps or products at once.
MOST_ADDED = 6
#: The gain of a product counts for this share on noisy data, since it runs away beyond the data.
PRODUCT_WEIGHT = 0.5

# What a move may build.

#: The centers of a new curve, and the most of one term: of rank 1, and of any other.
FIRST_CENTERS, MOST_CURVE_CENTERS, MOST_CENTERS = 10, 160, 400
#: Those of a new surface, and the pairs of columns that are ranked for one.
FIRST_SURFACE_CENTERS, RANKED_SURFACES = 64, 3
#: The first stiffness of kernels on exact samples. Stiff ones would leave large errors, which in
#: turn would keep them stiff.
LOOSE = 1e-8
#: A curve's direction may take so many more lags on either side at once.
WIDENED_BY = 3
#: A term's centers grow by this factor.
GROWTH = 1.7
#: A shape is ranked by Chebyshev's polynomials up to this degree.
SHAPE_DEGREE = 4
#: Products are of so many taps at most, and so many are ranked.
MOST_FACTORS, RANKED_PRODUCTS = 3, 300
#: A whole quadratic is tried on so many columns at most.
MOST_QUADRATIC = 4
#: The time constants of new stores, and one over the frequencies of new resonances, in samples.
TIME_CONSTANTS, RESONANCES = (1.5, 4, 12, 35, 100, 300, 1000), (0.6, 1, 1.6, 2.5, 4, 7, 12, 20)
RESONANCE_DAMPING = 0.15
#: A new store starts with this share of its ranked effect, since the rest has yet to adapt to it.
FIRST_SHARE = 0.1
#: The half-widths of the play that is looked for between an input and its effect.
PLAYS = (0.05, 0.1, 0.2, 0.35, 0.6)
#: A moving lag is looked for in so many pairs of a source and a cause. For each standard deviation
#: of the cause it changes by these shares, or a flow does.
MOVING_PAIRS, LAG_SWINGS = 2, (-0.4, -0.25, -0.14, -0.06, 0.06, 0.14, 0.25, 0.4)

#: So many usual values of a moving lag are fitted. It must move by this share of a sample.
TRIED_LAGS, LEAST_LAG_SWING = 4, 0.5

# How the winner is chosen.

#: The share of the data that is held out, and the least and most that whole runs may take.
HELD_OUT, LEAST_HELD_OUT, MOST_HELD_OUT = 0.2, 0.03, 0.51
#: The error on a short, noisy record is also told by refits that leave out each of so many parts.
#: They raise it by this factor at most, since one part may hold the only visit to some state.
FOLDS, MOST_CROSSED = 5, 3.0
#: The samples that a filter may need, at the start of a run, to find its stores.
SETTLING = 20
#: The most forecasts that judge a model.
MOST_FORECASTS = 200
#: Free runs with a larger error have lost track, as on chaos, and tell no model from another.
#: Without inputs, models are then judged by runs so many times shorter.
LOST, SHORTER = 0.6, 3
#: A diverged forecast counts as this error.
WORST_ERROR = 5.0
#: A search for the free run ends if its last models are this factor worse on the held-out data.
OVERFIT = 1.25
#: Another model replaces the likeliest if it leaves this share of its error: if clean, and if not.
CLEARLY, UNRIVALLED = 0.85, 0.97
#: If the likeliest one's errors swing fewer times than this, it must also gain so many nats, and
#: one for each further parameter, in the changes over so many samples.
FEW_SWINGS, SURE_GAIN, SHORT_STRETCH = 6.0, 2.0, 25
#: A corridor's margin is 1 where short runs have this error, and in inverse proportion elsewhere.
#: It has a least size, and there is none at all below an error.
MARGIN_ERROR, LEAST_MARGIN, TRUSTED_ERROR = 0.02, 0.05, 2e-3
#: So many models of each channel are also tried within the whole model.
FINALISTS = 5
#: Other combinations are tried if the channels err this many times as much together as alone.
#: Each is this factor rougher than the one before.
MOST_TOGETHER, ROUGHER = 10.0, 3.0
#: A model without inputs must stay near the data for so many steps, from so many starts.
LONG_RUN, LONG_RUNS = 3000, 16
#: A driven one has strayed at this error. A model that strays must be this factor more accurate.
STRAYED, STRAYING_FACTOR = 2.0, 3.0
#: A driven model also runs on its inputs times these gains, plus these shifts. It has blown up if
#: it grows by this factor in the second half of such a run.
STRESSES, BLOWN_UP = ((1.5, 0.0), (-1.5, 0.0), (1.0, 1.0), (1.0, -1.0)), 10.0
#: A model that blows up there must be this factor more accurate.
BLOWING_FACTOR = 10.0
#: A refit to all the data may be this factor worse than the searched model, held out or all over.
MOST_REFIT_LOSS = 1.5


def goals(tolerance: float | None, is_crowded: bool) -> tuple[float, float]:
    """The validation error that the whole model must meet, and the one at which a channel aims."""
    usual = CROWDED_GOAL if is_crowded else GOAL
    whole = usual if tolerance is None else tolerance or KEEN_GOAL
    return whole, whole * (CROWDED_SHARE if is_crowded else TOLERANCE_SHARE if tolerance else 1)


@dataclass(frozen=True)
class Wishes:
    """What the user's settings ask of every candidate."""

    near: int  # every lag up to this is tried
    far: int  # and none beyond this
    smoothness: int
    most_centers: float  # of a channel; 0 asks for a linear model
    is_keen: bool  # for the most accurate model, whatever it costs
    is_crowded: bool = False  # whether there are more channels than the filter takes jointly
    most_work: float = MOST_WORK  # of a search
