"""The agents' private costs f_i."""

from dynsys.problems.cost import Cost
from dynsys.problems.custom import Custom
from dynsys.problems.losses import Huber, LeastSquares, Logistic
from dynsys.problems.moving import Moving
from dynsys.problems.multinomial import Multinomial
from dynsys.problems.quadratic import Quadratic

__all__ = [
    "Cost",
    "Custom",
    "Huber",
    "LeastSquares",
    "Logistic",
    "Moving",
    "Multinomial",
    "Quadratic",
]
