"""What the scheduler runs against: demand, EVs, stations and the network between them."""
