"""Numbers that the torch functions and their Halide twins share. The build imports this file alone."""

CELL = 4
"""Side of a cell, in pixels. Motion and filter parameters are constant over a cell."""
TILE = 8
"""Side of a DCT tile. A tile starts at every cell."""
NEIGHBOURS = (-2, -1, 1, 2)
"""Frame offsets, in the order that every neighbour axis has."""
BINOMIAL = (1 / 16, 4 / 16, 6 / 16, 4 / 16, 1 / 16)

# The working space.
OPPONENT = ((1 / 3, 1 / 3, 1 / 3), (6**-0.5, 0.0, -(6**-0.5)), (18**-0.5, -2 * 18**-0.5, 18**-0.5))
"""RGB to luma and two chroma planes. Orthogonal, so white noise stays white; the inverse is 3 x the transpose."""
TOE = 0.01
"""Scene light, with mid-grey at 0.18, below which the curve turns from a square root into a line."""
WORKING_LIMIT = 1e4
"""Models see nothing larger, so that squares stay finite. The plate itself is never limited."""
BIAS_BLOCK = 16
"""Side of the blocks over which a linear plate's mean is restored."""
BLACK_REACH = 3
"""Exact black is kept wherever it fills a square of 2 x this + 1 pixels. Clipped noise never does."""

# Motion.
CUBIC = -0.75
"""The warp's Keys parameter, as in OpenCV and torch."""
FLOW_DAMPING = 0.01
FLOW_ERROR_FLOOR = 1e-6
FLOW_STEP_LIMIT = 2.0
