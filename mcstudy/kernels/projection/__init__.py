"""Local projections at many horizons from one factorisation, with their standard errors.

Each horizon's regression is the one before it less its last row. Dropping a row is the same as
adding a dummy for it, and the Cholesky factor for [controls, dummy 1, dummy 2, ...] holds every
horizon's factor as a leading block. So all the outcomes are solved against one triangle.
Seasons and exogenous variables are more columns of that triangle, added in the order of their use.
"""

from mcstudy.kernels.projection.bias import without_bias
from mcstudy.kernels.projection.driver import project
from mcstudy.kernels.projection.task import Known, Plan, Redundant, Task, plan

__all__ = ["Known", "Plan", "Redundant", "Task", "plan", "project", "without_bias"]
