"""The results of a run as people read them: on the terminal, and as one page."""
