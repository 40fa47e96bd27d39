"""The tables beside a log: context, matroids, and any table of named columns."""
