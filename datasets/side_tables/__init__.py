"""Tables other than logs: matroids, and any table of named columns."""
