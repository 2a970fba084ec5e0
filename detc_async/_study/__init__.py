"""`Study`, the one door to a ledger: pulls out, results in, and where it stands."""
