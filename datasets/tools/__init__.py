"""One module for each program whose output is known."""
