"""Physical constants, and the bounds of the Earth's surface."""

SPEED_OF_LIGHT_M_S = 299_792_458.0

# Ellipsoidal heights of all land and sea lie between these.
LOWEST_HEIGHT_M = -600.0
HIGHEST_HEIGHT_M = 9000.0
