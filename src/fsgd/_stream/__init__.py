"""What a `StreamRegressor` knows, and how rows change it."""
