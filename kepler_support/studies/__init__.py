"""Studies that run the paper's filter many times: waits, budgets, twins and networks.

They use the public names of `kepler_ppp`, and its private steps where they need only part of a run.
"""
