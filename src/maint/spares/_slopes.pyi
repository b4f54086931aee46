from maint._base.solver import Solver

solver: Solver
