"""Many runs of one scenario: comparisons and sweeps."""
