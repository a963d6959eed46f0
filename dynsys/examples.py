"""Seeded generators for the papers' problems, and ready-made problems."""

from dynsys.problems.examples.allocation import ResourceAllocation
from dynsys.problems.examples.basis_pursuit import BasisPursuit
from dynsys.problems.examples.generators import (
    box_qp,
    gaussian_classes,
    lasso,
    least_squares,
    rendezvous,
    sensor_fusion,
)
from dynsys.problems.examples.svm import SVM

__all__ = [
    "SVM", "BasisPursuit", "ResourceAllocation", "box_qp", "gaussian_classes", "lasso",
    "least_squares", "rendezvous", "sensor_fusion",
]  # fmt: skip
