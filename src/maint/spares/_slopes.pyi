from maint._solver import Solver

solver: Solver
