"""The thresholds of accuracy that several modules share. Any other stands where it is used.

A count of *roundings* is a multiple of the machine epsilon of the arithmetic in use.
"""

# The error of a result

# A difference of squared norms is off by at most this many roundings of the larger one.
SUBTRACTION_ROUNDINGS = 32
# Below this error, further components would only fit the rounding errors of the products.
FLOOR_ROUNDINGS = 16
# Within this factor of the floor, a missed tolerance is rounding's doing and not the rank's.
NEAR_FLOOR = 4
# With an orthonormal basis, transform and inverse_transform add this much to the error.
TRANSFORM_ROUNDINGS = 4
# `relative_error_` is promised to be right above this many roundings.
REPORTED_ROUNDINGS = 100
# A square that probes estimate is hardly ever too large by this factor.
PROBE_EXCESS = 4.0
# This share of the squared error can change neither a rank nor the third digit.
NEGLIGIBLE_SHARE = 1e-3
# Rounding errors are random, and the square of their total is within this factor of its
# expectation. Where that much could matter, the model is applied and measured.
ROUNDING_ESTIMATE_MARGIN = 10

# Which singular values a computation resolves

# Even a small factorization may get this many roundings of a column wrong.
LEAST_LEVEL_ROUNDINGS = 16
# Products move a value by about one rounding of the largest. At this many roundings it is right
# to 0.1%, and a vector with a gap of 10% to an angle of 0.01. The same holds between squares.
VALUE_ROUNDINGS = 1000
# A solver that is called exact keeps a further three digits of a value.
EXACT_VALUE_ROUNDINGS = 1e6
# It takes a value or an error from squares only above this share of the largest square.
EXACT_SQUARES_SHARE = 1e-4
# A basis whose least value is under this many roundings of the largest reaches into the noise.
SPANNING_ROUNDINGS = 8
# No iteration makes more steps than this unless it is asked to.
MOST_STEPS = 30

# Narrow formats

# Rounding to integers adds noise of a known norm. At this many times that, a square is moved by 1%
# at most, and a vector with a gap of 10% by an angle of 0.03.
INTEGER_NOISE_MARGIN = 10
# A thin operand shares a step among 256 rows. Beside a row that dwarfs the others, that does the
# harm of up to this many times the row's own rounding errors.
THIN_NOISE = 10
# An error this many times a format's spacing is within 1.002 of what float32 gives.
CLEAR_OF_ROUNDING = 8
# Two 16-bit words add at most this to the error.
REFINED_ERROR = 1e-5

# Cholesky factors

# Multiplying by the explicit inverse of R moves a span by its condition number in roundings.
CHOLESKY_CONDITION = 30.0
# Up to this condition number, a single pass of CholeskyQR is orthonormal to rounding.
HARMLESS_CONDITION = 4.0
# A pivot of a Gram matrix under this many roundings of its largest entry is noise.
PIVOT_ROUNDINGS = 1e3
