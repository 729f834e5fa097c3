"""The default method, `dual`, which works from prices and the EVs' choices alone. Start at `method`."""
