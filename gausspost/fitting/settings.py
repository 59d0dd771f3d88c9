"""Every tuning constant of a fit, with its reason.

Gains are in nats for each sample, and "samples" are effective ones. A budget of rows is (rows for
each sample, least, most). Rounds are the iterations of L-BFGS between renewals of its metric.
Guards against rounding, and the coefficients of formulas, stay where they are used.
"""

# Rows
SEARCH_ROWS = (3, 8000, 16_000)  # enough to tell structures apart
FINAL_ROWS = (10, 16_000, 60_000)  # thinning then adds a tenth to the chain's own variance
CHECK_ROWS = 50_000  # more would only find faults too small to matter
MIXTURE_ROWS = 20_000  # to choose the size of a named model's mixture
LIGHT_DEPTH = 14.0  # nats below the outermost 1% of the mass: about 6σ in five dimensions
LIGHT_ROWS = 4000  # so that the tails never outweigh the bulk

# Held-out blocks
FOLDS = 5  # one block in this many is held out
BLOCK_SAMPLES = 20  # in a block, so that few held-out rows are correlated with fitted ones
MOST_HELD_BLOCKS = 10  # spreads them along the chain
WORST_ROW = 30.0  # nats that one held-out row can count for
NEGLIGIBLE = 1e-3  # a gain that no use of a fit would show
LOSS_ERRORS = 2.0  # standard errors by which the samples must lose to overrule ln P
PROMISE_ERRORS = 0.5  # by which a first split must gain to be worth a joint refit
CLEAR_ERRORS = 3.0  # by which the best of many candidates cannot beat a Gaussian by chance

# The optimiser
ROUNDS = (8, 25)
SEARCH_ROUNDS = (4, 5, 8)  # a candidate need only be good enough to compare
LOG_POST_ROUNDS = (4, 6, 12)  # its residuals shrink fast, and the metric with them
FINAL_ROUNDS = (6, 8, 10, 20)  # the last only with ln P, which makes small gains real
NAMED_ROUNDS = (10, 30, 60)  # a model that the user asks to refine
TOLERANCE = 3e-4  # stop when three iterations gain less than this,
TOLERANCE_SAMPLES = 0.3  # or than this over the number of samples, which is within the noise
RIDGE = 0.05  # precision of a weak pull toward the start, which pins flat directions
DENSE_PARAMS = 1200  # beyond this many numbers, the Gauss-Newton matrix is kept in blocks
PIECE_ROWS = 4000  # with fewer at a time, the cost of each call outweighs that of the cache
STAND_IN_ROWS = (4000, 10)  # least, and for each number: enough to have the curvature of all
STAND_IN_DAMPING = 1e-3  # holds the directions that only the other rows fix
SCORES_AT_ONCE = 3.6e6  # more would be fetched from the system anew each time
METRIC_DAMPING = 3e-3  # keeps steps along flat directions short enough to be straight
METRIC_ROWS = 2500  # the metric need only be roughly right,
METRIC_ROWS_PER_PARAM = 4  # but must not be singular

# ln P
WEIGHT_TIMES_SCATTER = 2.5  # the weight of ln P that makes a fit least noisy, times its scatter
FIRST_LOG_POST_WEIGHT = 10.0  # the most for a rough flow, which the samples must keep in place
MOST_LOG_POST_WEIGHT = 100.0  # the samples' noise then counts for a hundredth
REWEIGH = 2.5  # the growth of that weight that is worth a refit
ROBUST_RESIDUAL = 0.3  # nats beyond which a residual counts in proportion, not squared
CLOSER = 0.9  # a richer flow must cut the misfit to this share,
NEGLIGIBLE_MISFIT = 2e-4  # and by this much: residuals of 0.02
EXACT = 5e-4  # a misfit below which the flow has the posterior's own form
CLOSE_ENOUGH = 0.004  # residuals of 0.09, tails included, do not repay a costly mixture

# Cuts
CUT_DRAWS = (5000, 16_384)  # least and most, to measure a flow's mass; the most is a power of 2
CUT_DRAWS_PER_SAMPLE = 5  # their noise then adds at most a fifth to the chain's
SPILT_PAST_CUTS = 0.01  # of a rough fit's mass, from which it is refitted before it is compared
CUT_ROUNDS = (4, 4)  # the first draws soon go out of date
WALL_WIDTH = 0.5  # in spacings of the samples; a sixth of one sample's mass then leaks

# The audit of ln P
AUDIT_ROWS = (3000, 10_000)  # least and most draws; the most rows too
AUDIT_FALSE_ALARMS = 0.004  # for all its test functions together
LEAST_MISMATCH = 0.1  # σ of a test function, from which a difference is worth a warning
FAINT_MISMATCH = 0.03  # and from which it counts in the errors; less may be the fit's own fault
LIKELY = 0.8  # of a clear difference, from which a slight one counts in the errors
SUSPECT = 0.7  # of a clear difference, from which we look for a region that the samples avoid
SPILL = 0.08  # of the fit's mass in such a region, which then counts as a clear difference
STALE_ERRORS = 2.6  # by which the rows must differ in just the way that their weights predict
NOISY = 0.45  # a scatter of ln P that one dropped column would give

# Short runs
SETTLED_SCATTER = 0.3  # of held-out ln P
SETTLED_ERROR = 0.1  # σ, of any mean or width: that of a chain that is just long enough
MOST_UNVISITED = 0.2  # of the fit's mass, beyond all rows in any one direction
UNVISITED_DOUBT = 8.0  # the error in σ from such mass, for each unit of scatter
VALLEY = 4.0  # times lower than the peaks on both sides

# Openings
RIGHT = 0.01  # nats lost against ln P, beside noise, at which the other openings are not tried
OPENING_MARGIN = 0.1  # by which opening a bound must win, since it spoils the density there
SPLINE_SHARE = 0.25  # of the gain of ABC maps, that splines must add to stay under a triangular map
SPLINE_NEED = 0.02  # that a coordinate must lose under the best opening so far, to try a spline
CLEAR_BEND = 10.0  # nats over all the training rows: about 5σ, which no search finds by chance
CLEAR_CURVE = 5.0  # χ² for each curve over 2 ln d; a Student t with 6 degrees nearly always has it
CURVE_FALSE_ALARMS = 0.1  # for all together; one costs a few needless numbers, and a miss a bias
HEAVY_ERRORS = 2.0  # of excess kurtosis, from which a curve is tried
SKEW_THRESHOLD = 5.0  # χ² over 2 ln d, for the score of a curve
SHAPE_ERRORS = 3.0  # of the G statistic of a histogram
SHAPE_BINS = (5, 16)  # least and most
SHAPE_SAMPLES = 8  # in each outer bin
SHAPE_ROWS = 20_000  # more would only find shapes too faint to matter
STANDARD = 0.1  # a coordinate whose mean and spread are this near 0 and 1 is left as it is

# Curves
CURVE_ROWS = 2000  # for a rough fit of a few numbers to each coordinate
CURVE_STARTS = 2  # random ones, beside the identity and the first guess
POLE = (1.4, 0.7)  # times the first guess of its nearness, plus this: a logarithm has 1.33 times
CURVE_JITTER = 0.1  # of those, about the guess
ROUGH = (1e-3, (5, 10, 15))  # the tolerance and rounds of a rough fit
ROUGH_PARAMS = 20  # each gains half a nat by chance; a tenth of that, for this many, is one nat
ROUGH_TRUNCATED_ROUNDS = (4, 8)  # fewer, since each costs more
START = (1e-3, (6, 12))  # of each start of a named fit
EXACTING = (3e-6, (15, 30, 50, 100, 200))  # of its best start
EXACTING_TRUNCATED = (1e-5, (10, 30, 100))
SPLINE_ROWS = 8000  # a spline has many numbers,
SPLINE_ROUNDS = (4, 8, 12)  # but each marginal alone fixes them
KNOTS = (1.3, 3, 18)  # times the fourth root of the samples, least, and most
KNOT_SAMPLES = 10  # beyond the outermost knot
KNOT_GAP = 0.15  # of the typical one; closer knots would fit noise

# Autoregressive maps
# Where truncation lands, in standard deviations. Further out, a mixture's density on the bound
# would be a guess; further in, it could not follow the samples' shape beside the bound.
EDGE = 2.5
ORDER_ROWS = 2500  # the order rests on large gains
TERM_ROWS = 12_000  # the terms on small ones
TRUNCATION_ROWS = 1500  # for three numbers a coordinate
REORDERED = 6  # with more coordinates left, only those that lost a parent are fitted again
MOST_CANDIDATES = 420  # monomials, which cost time as their square
MOST_CUBES = 100  # among those
ALL_CUBES = 8  # the most dimensions in which every cubic monomial is tried
RECONSIDERED = 120  # monomials for a shift, once a scale has changed the rows' weights
MOST_TERMS = 40  # in one shift, and half as many in a scale
REGRESSION_THRESHOLD = 4.0  # χ² over 2 ln(candidates), which the best useless one seldom reaches
SCALE_LENIENCE = 0.7  # of that, for a scale, whose score is capped
FAILED_TERMS = (3, 2)  # of a shift and of a scale, that prove insignificant before a search ends
LATE_BOUND_SAMPLES = 1000  # with fewer, a pile against a bound is smaller than the noise
LATE_BOUND_TIGHTNESS = 3.0  # of the variance, over what the earlier coordinates leave
LATE_BOUND_GAIN = 0.1  # that a mixture makes up for a safer order
FUNNEL_SLOPE = 2.0  # the total ln scale for each σ of a coordinate that makes it a funnel's axis
FUNNEL_SAMPLES = 25  # in its neck, beyond which the scales level off
RIDGE_ROWS = 4000  # to find the plane of a curved ridge
RIDGE_DIMENSIONS = 40  # in more, a rotation has too many numbers to pay for itself
MOST_RIDGE_AXES = 16

# Growth
TERM_ROUNDS = 2  # more gain next to nothing, at a third more time
SELECTION_NUMBERS = 5e6  # scores held at once, which sets the rows that terms are chosen on
SHORTLIST = 200  # terms whose scores are worked out in full
MOST_PARAMS = 1100  # a larger flow is given no more
TERM_THRESHOLD = (1.5, 3.0)  # χ² is the first times ln(candidates), plus the second
ROWS_PER_SAMPLE = 3  # a chain learns fine structure faster than its means, which set its size
LEAST_TERM_GAIN = 3e-4
SCALE_DEGREE = 3
SPLINE_DIMENSIONS = 16  # in more, splines would crowd out the other candidates
COSTLY_PARAMS = 400  # from which a first split must always show promise before it is refined
PRICE = 0.2  # nats, over all samples, that each number of a new component must gain
GAIN_TO_DOUBLE = 2.5  # times that price, since the next round costs more and gains less
GAIN_TO_QUADRUPLE = 6.0

# Mixtures
MOST_COMPONENTS = 32
MOST_NUMBERS = 2200  # in the base; keeps a saved file under 200 kB
ROWS_PER_NUMBER = 4  # of a mixture that is fitted to ln P
LADDER_GROWTH = 1.75  # from one rung to the next
HOPE = 1.2  # times its last gain, that each remaining rung is expected to add
EM_ITERATIONS = 40
SPLIT_ITERATIONS = 12  # a joint refinement follows
FIRST_SPLIT_ITERATIONS = 6  # for each way of splitting one Gaussian
NAMED_EM_ITERATIONS = 200
EM_TOLERANCE = (5e-5, 0.05)  # a gain, and one over the number of samples
EM_ROWS = 2000  # in a piece that stays in the cache
EM_PRODUCTS = 2e7  # rows times d², up to which the products of coordinates are kept: 100 MB
LEAST_COMPONENT = 2.0  # samples
SHRINKAGE = 0.4  # of James and Stein's; more would bias the tails, and less leaves ripples
PARENT_FROM = 4  # components, between which gaps can open
PAIR_ROWS = 5000  # for a histogram of 64 cells
POOR_PAIRS = 0.05  # a loss in one pair that may mean separate modes

# Tails
TAIL_SIGMAS = 3.5  # from here on, or from the last row, the tail is made heavy
EXACT_TAIL_SIGMAS = 7.0  # if ln P shows the form to be right
FURTHER = (2.0, 1.0)  # the most that a curve fitted to ln P moves, and its ln slope, past the rows
WILD_DRAWS = 4000  # from a widened base, which reach as far as a hundred million plain ones
WILD_SHARE = 0.03  # of a variance, that may come from beyond the rows
MAIN_COMPONENT = 0.02  # the weight from which a component's own tail counts

# The fit's own test
CLEAR_FAILURE = 1.3  # times the 95% band, which a correct fit passes 199 times in 200
LEAST_EXCESS = 0.03  # in the mass of a contour, below which ln P is believed over the samples

# A few parameters of many
MOST_SAMPLED = 40  # beyond this, a fit to them all costs more than it gains
MARGINAL_DRAWS = (20, 20_000, 60_000)  # from that fit; their noise is a twentieth of the chain's

# Replicas
UNKNOWN_SIZE = 1e4  # a posterior that does not record its samples gets those of a long chain
INHERITED_DRAWS = 6000  # at which a part takes over the replicas of the whole
REPLICAS = (8, 16)  # least and most; an error from 16 is itself good to 18%
REPLICA_NUMBERS = 19_000  # in all of them; about 100 kB
REPLICA_BLOCK_SAMPLES = 5  # of the slowest parameter
REPLICA_DAMPING = 1.0  # as of a prior of unit width on each number
TAIL_DOUBT = 1.0  # the error in ln of a heavy tail's width, which is about its whole effect
OUTER_SHARE = 0.1  # of the held-out rows, the lowest, that are calibrated apart
COVERED = 0.92  # of their residuals, within two errors; the refit to all rows then has 95% within
LEAST_INFLATION = 0.5  # the spare curves overstate the error of a form that is right
NOISE_MARGIN = 1.4  # residuals within this many times the noise of ln P may be all noise
