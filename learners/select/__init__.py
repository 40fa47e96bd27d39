"""Choosing a set of probes that all go out at once, under a budget.

Sources: Goel, Guha and Munagala (2006), and Guha and Munagala (2007). Throughout, values are in
the user's sign, and +inf marks a failed probe whichever way the objective points.
"""
