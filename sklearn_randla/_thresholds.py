"""Every number that decides whether a result is accurate enough, with its reason.

A count of *roundings* is a multiple of the machine epsilon of the arithmetic in use. Numbers
that only decide speed are in `_planning/costs.py`.
"""

# The error of a result

# A difference of squared norms is off by at most this many roundings of the larger one,
SUBTRACTION_ROUNDINGS = 32
# and is relied on while it is this many times larger than that: the error is then right to 1%.
TRUSTED_MARGIN = 50
# Below this error, further components would only fit the rounding errors of the products.
FLOOR_ROUNDINGS = 16
# Within this factor of the floor, a missed tolerance is rounding's doing and not the rank's.
NEAR_FLOOR = 4
# What transform and inverse_transform add to the error with an orthonormal basis.
TRANSFORM_ROUNDINGS = 4
# `relative_error_` is promised within this factor, above this many roundings.
REPORTED_FACTOR = 1.5
REPORTED_ROUNDINGS = 100
# With this many probes, an estimate of a norm is off by a factor of 1.5 with probability under
# 1e-4. Its square is too small by 1 + PROBE_MARGIN with probability under 1e-18, and is hardly
# ever too large by PROBE_EXCESS.
PROBES = 64
PROBE_MARGIN = 8.0
PROBE_EXCESS = 4.0
# A sparse matrix of more cells is never rebuilt densely: probes and expectations stand in.
LARGEST_DENSE_RESIDUAL = 1e8
# A share of the squared error that can change neither a rank nor the third digit.
NEGLIGIBLE_SHARE = 1e-3

# The model as published

# Rounding errors are random, and the square of their total is within this factor of its
# expectation. Where that much could matter, the model is applied and measured.
ROUNDING_ESTIMATE_MARGIN = 10
# Where it cannot be, the expectation of a sum over all entries is allowed this further share.
EXPECTED_ROUNDING_SLACK = 0.25
# Fits to ever tighter tolerances before a warning. Each asks for this much more than was missing,
# since the rank is discrete, but keeps at least this share of the last tolerance.
MOST_REFITS = 4
REFIT_OVERSHOOT = 1.2
LEAST_REFIT_SHARE = 0.25
# A choice that was made on sums of the entries stands if its true error is within this factor of
# the one that they showed; fitting 50 sums for each pivot alone accounts for 1.02.
SUMMED_ERROR_EXCESS = 1.06
# Interpolation weights are unusable once their rounding errors are this many times the error.
UNSTABLE_WEIGHTS = 3

# The rounding level

# A factorization leaves at most NumPy's max(m, n) roundings of a column. The upper limits, by
# bytes per entry, keep that from swallowing real directions of a matrix with very many rows.
LEAST_LEVEL_ROUNDINGS = 16
MOST_LEVEL_ROUNDINGS = {4: 100, 8: 10_000}
# Storing a value costs 0.29 roundings at most, as a root mean square; this is twice that. A column
# that varies is a direction, however few its distinct values: at most this share of it is noise.
STORAGE_ROUNDINGS = 0.6
MOST_STORAGE_SHARE = 0.5
# A column whose standard deviation is this many float64 roundings of its mean is constant but for
# the way that it was computed, and is not scaled up.
CONSTANT_ROUNDINGS = 4
# Columns within this factor are alike: small beside one of them is small beside all.
ALIKE_COLUMNS = 30
# Beyond this factor, float32's errors in a large column can pass for a direction of a small one.
FLOAT32_COLUMN_RANGE = 1e5
# A sparse column's mean can dwarf its spread only if this share of it is not zero. Such a column
# is centred entry by entry, which adds few of them and avoids the cancellation.
NEARLY_FULL = 0.9

# Which singular values a computation resolves

# Products move a value by about one rounding of the largest. At this many roundings it is right
# to 0.1%, and a vector with a gap of 10% to an angle of 0.01. The same holds between squares.
VALUE_ROUNDINGS = 1000
# A solver that is called exact keeps a further three digits of a value,
EXACT_VALUE_ROUNDINGS = 1e6
# and takes a value or an error from squares only above this share of the largest square.
EXACT_SQUARES_SHARE = 1e-4
# Up to this side a steep triangle gets Jacobi's SVD, at no cost that shows.
LARGEST_JACOBI_SIDE = 160
# Eigenvalues of a float32 Gram matrix have four digits above this share of its largest entry.
EXACT_FLOAT32_SHARE = 1e-3
# Above this share, float64 eigenvalues of a Gram matrix have nine digits without a projection.
PUBLISHED_SQUARES_SHARE = 1e-7
# An error that a float32 search of float64 data leaves no trace in.
FLOAT32_TOLERANCE = 0.02
# Rounding the entries to 16 bits adds a random matrix. Values are resolved at this many times
# its norm, and their squares are moved by this share of the format's spacing, as it averages out.
HALF_NOISE_MARGIN = 5
HALF_SQUARES_SHARE = 1 / 320
# Rounding to integers adds noise of a known norm. At this many times that, a square is moved by 1%
# at most, and a vector with a gap of 10% by an angle of 0.03.
INTEGER_NOISE_MARGIN = 10
# That noise is at least a fifth of the format's spacing of the largest column, which rules out
# values under this many spacings of the largest before anything is rounded.
LEAST_INTEGER_RANGE = 2
# A vector turns by up to this many times a row's noise, times its value over the gap in squares;
# 2.5 was measured above a flat tail. A cosine of 0.999 allows an angle of 0.045.
TURNING_NOISE = 3
LARGEST_TURN = 0.035
# A thin operand shares a step among 256 rows. Beside a row that dwarfs the others, that does the
# harm of up to this many times the row's own rounding errors.
THIN_NOISE = 10
# An error this many times a format's spacing is within 1.002 of what float32 gives.
CLEAR_OF_ROUNDING = 8
# What two 16-bit words add to the error at most.
REFINED_ERROR = 1e-5
# A variance from a difference of squares is measured afresh if it is under this many times the
# square root of the precision, or this many times a 16-bit spacing, of the square.
VARIANCE_MARGIN = 3
HALF_VARIANCE_MARGIN = 100

# Convergence

MOST_STEPS = 30
# n_iter="auto" stops when the squared error can fall by at most this share,
SQUARED_ERROR_SLACK = 1e-3
# counting as error no more than this many times what the components capture,
COUNTED_ERROR = 3
# and no sooner than this many plain steps would, which is what scikit-learn makes,
PEER_STEPS = 6
# unless all that is left to gain is this share of the least square.
SETTLED_SHARE = 1e-5
# From this share of the short side on, scikit-learn's PCA makes five steps, which this many Krylov
# steps beat on every spectrum of the tests.
PEER_LARGE_RANK = 0.1
KRYLOV_STEPS_TO_PEER = 3
# Otherwise it makes up to eight. Near the end of the basis, where values lag, a shifted step does
# the work of two, so this many leave each value closer. On the flat tails of sparse data, 1% would
# take half as many again.
SPARSE_STEPS_TO_PEER = 9
# Each square must be within this share of its limit, a third of the 1% promised for values.
SQUARE_SLACK = 6e-3
# A cosine of 0.999 across a gap of 10% costs a square 4e-4 of itself. Half of that gap, and half
# of that share, allow for the estimates.
SEPARATING_GAP = 0.05
SEPARATED_SQUARE_SLACK = 2e-4
# Where the basis's least square is this share of the last one asked for, slow gains say little of
# what is still to come, and subspace iteration makes at least the peer's steps, and goes on
# while its gains grow.
FLAT_SHARE = 0.5
# The rate that is assumed before one has been seen, and the slowest that is extrapolated.
FIRST_RATE = 0.5
SLOWEST_RATE = 0.8
# From this step on Krylov's rates only fall, and the last one can be credited to the free step.
KRYLOV_STEPS_TO_TRUST = 4
# What a Ritz vector lacks lies at eigenvalues of about this share of the basis's least, or lower.
RESIDUAL_EIGENVALUE_SHARE = 0.8
# Between steps, a converged value moves by this many roundings of the largest at most. That could
# hide a value as it emerges from a flat tail, so no more is ignored than this many times a fall
# of that value or a smaller one.
JITTER_ROUNDINGS = 2
FALL_MARGIN = 2
# Lanczos stops once each residual is this many roundings of what a product leaves in it anyway.
RITZ_ROUNDINGS = 16
# Its small eigenproblem leaves a third of a rounding of the largest in each residual. That meets
# the bound above down to this share of the largest, so larger ones are set aside first.
LOCKING_SHARE = 1e-3
# A basis whose least value is under this many roundings of the largest spans the whole matrix.
SPANNING_ROUNDINGS = 8

# Orthonormal bases

# Multiplying by the explicit inverse of R moves a span by its condition number in roundings.
CHOLESKY_CONDITION = 30.0
# Up to this one, a single pass of CholeskyQR is orthonormal to rounding.
HARMLESS_CONDITION = 4.0
# For float32 data in float64 arithmetic: until Cholesky breaks down, and until R loses digits
# that float32 has.
WIDE_CONDITION = 3e7
WIDE_TRIANGLE_CONDITION = 1e6
# Repeated CholeskyQR converges from this share of the condition at which it breaks down.
CONVERGING_CONDITION_SHARE = 0.1
# The loss of orthogonality that does not slow an iteration.
ROUGH_ORTHOGONALITY = 1e-3
# Under these squared norms, by bytes per entry, products of entries have underflowed.
LEAST_SQUARE = {4: 1e-30, 8: 1e-280}
# A block that Gram-Schmidt shortens by less than this is orthogonal to rounding afterwards.
SETTLED_OVERLAP = 0.5
MOST_REORTHOGONALISATIONS = 8
# Tries at filling up a lazy U with random columns. The last takes 4096 times the rounding level for
# noise, and a failure after that is the input's.
MOST_COMPLETIONS = 6
# Expanding the square of a sparse residual keeps enough digits above this share of its terms.
EXPANDED_SQUARE_SHARE = 1e-3

# Gram matrices in place of the data

# The least pivot, in roundings, of a Gram matrix with a unit diagonal that is not noise;
UNIT_PIVOT_ROUNDINGS = 8
# and of any other, in roundings of its largest entry.
PIVOT_ROUNDINGS = 1e3
# Squared norms within this many roundings of the largest tie with it, and the first of them wins.
TIED_ROUNDINGS = 256
# Columns of equal length are tilted by up to this factor, so that rounding picks no pivot.
PIVOT_TILT = 1.1
# A Gram matrix loses nothing that matters if each column has this many times the square root of
# the precision of its squared norm outside the others' span.
INDEPENDENCE = 30
# It can choose pivots if the squared error is this many roundings of the total, and each pivot
# has this share of its squared norm outside the earlier ones, by bytes per entry.
SELECTION_ROUNDINGS = 1e4
SELECTION_INDEPENDENCE = {4: 1e-2, 8: 1e-4}
# The greedy choice updates squares, and so needs this many times the square root of the precision
# of a candidate's squared norm outside the chosen ones.
GREEDY_INDEPENDENCE = 1

# QUIC-SVD

# Means of few rows amplify rounding errors: a tree's error stalls at this many times the floor,
# which must still be under the least error that is worth power steps.
TREE_FLOOR = 16
LEAST_STEPPED_ERROR = 4e-6
# A tree stops at this many roundings, and takes rows within this many for parallel.
TREE_ROUNDINGS = 64
PARALLEL_ROUNDINGS = 32
# From this many sampled rows on, the normal approximation of their mean holds.
FEWEST_TREE_SAMPLES = 32
# A mean joins the basis if its new part is this share of the tolerance.
ADMITTED_SHARE = 0.01
# Rounds without a new direction after which a tree has found all that it can.
MOST_IDLE_ROUNDS = 3
# A stream may lose this share of the squared tolerance for good, and keeps this much of the
# tolerance in hand for the negligible errors that it ignores.
STREAM_LOSS = 0.25
STREAM_MARGIN = 5 * NEGLIGIBLE_SHARE
# What each column has lost is believed if the sum is within this share of the loss on record.
LOSS_AGREEMENT = 0.1
