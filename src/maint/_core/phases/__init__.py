"""The long run of a chain model whose jobs take times that are not exponential: the method of phases.

A job in progress is never interrupted, so the state need only add how many jobs are in each phase.

    times.py      a duration as phases, where it has them
    fit.py        phases that approach any other duration
    expansion     the moves of the expanded chain, as a kernel and its fallback
    chain.py      the size and the long run of one expanded chain
    solve.py      from `durations` to the measures and their errors
"""
