"""The papers' bounds on steps, and on the error after a number of iterations."""

from discrete.bounds.conic import dpdad_error, dpdas_error
from discrete.bounds.dgd import dgd_distance, dgd_neighbourhood, dgd_objective_error
from discrete.bounds.steps import (
    asyndgm_step,
    augdgm_step,
    dfbbs_random_step,
    dgd_step,
    heterogeneity,
    idfbbs_step,
)

__all__ = [
    "asyndgm_step",
    "augdgm_step",
    "dfbbs_random_step",
    "dgd_distance",
    "dgd_neighbourhood",
    "dgd_objective_error",
    "dgd_step",
    "dpdad_error",
    "dpdas_error",
    "heterogeneity",
    "idfbbs_step",
]
