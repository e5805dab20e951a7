"""DataFrames, and the tables of polars and Arrow."""
