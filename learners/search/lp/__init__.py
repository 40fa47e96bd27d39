"""The linear programs of Chawla et al. (2019), Sections 3 to 5: their orders and their bound."""

SOLVERS = ("auto", "fast", "exact")
