"""Step rules: each step's scalars from the problem's constants.

Every argument of a rule is optional and given by keyword; what is left out is derived.
"""

from splitting.steprules._base import Condition, Constants, Step, StepRule
from splitting.steprules._inertial import (
    DualInertialSteps,
    InertialSteps,
    LinearRateSteps,
    NesterovSteps,
)
from splitting.steprules._plain import AcceleratedSteps, ConstantSteps

__all__ = [
    "AcceleratedSteps",
    "Condition",
    "ConstantSteps",
    "Constants",
    "DualInertialSteps",
    "InertialSteps",
    "LinearRateSteps",
    "NesterovSteps",
    "Step",
    "StepRule",
]
