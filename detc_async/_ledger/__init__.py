"""The ledger: one SQLite file that holds an experiment."""
