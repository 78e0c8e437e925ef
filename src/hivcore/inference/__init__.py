"""What every model shares: the Newton solver, covariances, profiles, survey design and Result."""
