"""The agents' private costs f_i."""

from dynsys.problems.cost import Cost
from dynsys.problems.custom import Custom
from dynsys.problems.losses import Huber, LeastSquares, Logistic
from dynsys.problems.quadratic import Quadratic

__all__ = ["Cost", "Custom", "Huber", "LeastSquares", "Logistic", "Quadratic"]
