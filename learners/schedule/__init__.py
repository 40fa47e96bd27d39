"""Start times for parallel queries, after Etzioni et al. (1996).

A schedule is an array with one start time for each source, and inf for a source that is left out.
"""
