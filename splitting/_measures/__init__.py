"""What can be known of a point without knowing how it was found. Nothing here changes a run.

`measurement` gathers it all. `gap` proves a bound on the error, and `restoration` and
`implied_bounds` help to make it finite. Where it is not, the error is estimated from how far x has
moved, and `guard` bounds what that estimate cannot see. `constraints` judges violations, `rounding`
says what the precision can resolve, and `rays` proves that there is no solution.
"""

from splitting._measures.gauge import Gauge
from splitting._measures.measurement import Landmark, Measurement
from splitting._measures.points import Point

__all__ = ["Gauge", "Landmark", "Measurement", "Point"]
