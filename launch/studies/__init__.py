"""Many runs, and theory: sweeps, published experiments and designs."""
