"""Which map and table means what, for the torch functions and their Halide twins. The build imports this file alone."""

LUMA_BANDS = ((1,), (4,), (5,), (2, 3, 6, 7), (8, 9, 12, 13), (10, 11, 14, 15))
"""Groups of a cell's 4x4 DCT coefficients, by their index in row order."""
MEAN, LOW, HIGH = (0,), (1, 4, 5), (2, 3, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15)
FEATURES = 48
ENERGY_RANGE = (0.25, 1e5)
"""Features are logs of energy over noise; the first number is added and the second is the cap."""

# P's maps. Luma has one block of GROUP maps and chroma the next; the rest follow both.
MISMATCH_TERMS = 4
"""Per neighbour: its squared difference, the target's energy, and a low- and a high-frequency constant."""
OWN, OWN_SQUARED, NEARBY, PRIOR = 16, 17, 18, 19
PRIORS = 5
TILE_WEIGHT = PRIOR + PRIORS
GROUP = TILE_WEIGHT + 1
LUMA_GUIDE, LUMA_RIDGE, LEVEL = 2 * GROUP, 2 * GROUP + 1, 2 * GROUP + 2
MERGE_MAPS = LEVEL + 3
LEVEL_MAPS = 5
"""Per pyramid level: 1/σd² for luma and chroma, 1/σr² for luma and chroma, and 1/σr² of luma in chroma's weights."""
PYRAMID_RADII = (1, 2, 2)
MAPS = MERGE_MAPS + LEVEL_MAPS * len(PYRAMID_RADII)
MAP_LIMIT = 10.0
"""Maps are exponentials of P's output, held within ± this."""

# Tables over the 64 frequencies, in the same two blocks. The first MISMATCH_TERMS of each shape those terms.
OWN_TABLE, NEARBY_TABLE, SPREAD_TABLE, PRIOR_TABLE = 4, 5, 6, 7
"""SPREAD_TABLE is an 8x8 matrix, which spreads magnitudes along the rows and the columns of a spectrum."""
TABLE_GROUP = PRIOR_TABLE + PRIORS
GUIDE_TABLE, SLOPE_TABLE = 2 * TABLE_GROUP, 2 * TABLE_GROUP + 1
TABLES = SLOPE_TABLE + 1

# Whatever P says, a coefficient far above the noise is left alone. That rules out ghosts and halos.
MISMATCH_FLOOR = 2e-3
SIGNAL_FLOOR = 1e-4
ENERGY_LIMIT = 1e8
WINDOW = (1 / 8, 3 / 8, 5 / 8, 7 / 8, 7 / 8, 5 / 8, 3 / 8, 1 / 8)
TINY = 1e-12
