"""Find the batteries, chargers and bays that meet a service target at the least capital cost.

A real run is too slow for a search over three numbers at each station. So `descent` searches on a queueing
`model`, and `calibration` corrects that model by real runs. `search` takes turns between the two, and then
confirms the result on fresh seeds.
"""
