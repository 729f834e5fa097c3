"""What is deployed: the three parties, their protocol and the service. It imports no other package of ours."""
