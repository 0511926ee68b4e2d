"""`waits`: the convergence times of several cases, over a day's starts."""
