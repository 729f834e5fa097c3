"""The scheduler: what a swap-network operator would deploy. It never imports `sim`."""
