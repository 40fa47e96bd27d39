"""The tables beside a log: prices, context and matroids."""
