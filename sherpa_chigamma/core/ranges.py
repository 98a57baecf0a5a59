"""The ranges of arguments that both a session and the command take."""

#: The level of an interval, in per cent: from an even chance to 5σ.
LEAST_PERCENT = 50.0
MOST_PERCENT = 99.99995

#: The ends of a flux's band, in keV.
LEAST_ENERGY = 1e-6
MOST_ENERGY = 1e15

#: The most simulations that one test may have.
MOST_SIMULATIONS = 10_000_000

#: The greatest redshift of a source.
MOST_REDSHIFT = 100.0

#: How far a fit seeks its lowest minimum.
SEARCHES = "auto", "all", "none"

#: Mpc. A distance that is larger was surely meant in another unit.
MOST_DISTANCE = 1e7

#: The longest exposure of a plan, in seconds; or the largest factor on one.
MOST_EXPOSURE = 1e12

#: The highest significance of a detection that can be planned, in σ.
MOST_SIGMA = 30.0
