from maint._core.solver import Solver

solver: Solver
