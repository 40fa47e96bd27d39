"""Policy files and the code that runs them, on the standard library alone."""
