"""Storm as a peer, through stormpy. Without that package, a benchmark that asks for it is skipped."""

import functools

import numpy as np
import pytest

# Storm takes its settings only once in a process.
SETTINGS = "--eqsolver gmm++ --gmm++:method bicgstab --gmm++:precision 1e-12 --timebounded:precision 1e-9"


@functools.cache
def environment():
    """Storm at its best for long-run answers is BiCGSTAB from gmm++ on the equation system."""
    developer = pytest.importorskip("stormpy.developer")
    developer.set_from_exploded_string(SETTINGS.split())
    built = developer.EnvironmentBuilder.build_environment()
    built.solver().set_linear_equation_solver_type(developer.EquationSolverType.GMMXX)
    built.modelchecker().steady_state_distribution_algorithm = (
        developer.SteadyStateDistributionAlgorithm.EQUATION_SYSTEM
    )
    return built


def model(case, **masks):
    """Storm's form of a case from `chains`, with a label for each mask."""
    stormpy = pytest.importorskip("stormpy")
    size = case.rates.shape[0]
    entries = case.rates.tocoo()
    builder = stormpy.datastructures.SparseMatrixBuilder(size, size, entries.nnz)
    builder.add_next_values(entries.row.tolist(), entries.col.tolist(), entries.data.tolist())
    labels = stormpy.models.StateLabeling(size)
    for name, mask in {"init": np.arange(size) == case.initial, **masks}.items():
        labels.add_label(name)
        labels.set_states(name, stormpy.datastructures.BitVector(size, np.flatnonzero(mask).tolist()))
    return stormpy.models.SparseCtmc(
        stormpy.models.SparseModelComponents(builder.build(), labels, rate_transitions=True)
    )
