from maint._core.solver import Solver

solver: Solver
capacity_solver: Solver
