"""Many runs at once: scans, comparisons and ensembles."""
