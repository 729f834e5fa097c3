"""Find the batteries, chargers and bays that meet a service target at the least capital cost.

A real run is too slow for a search over three numbers at each station. So `descent` searches on a queueing `model`,
`calibration` corrects that model by real runs, and `search` takes turns between them and then confirms the result.
"""
