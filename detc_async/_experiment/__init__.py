"""The rules of a live experiment, with no clock and no I/O of their own.

The scheduler, the file commands and the HTTP server all go through `Experiment`.
"""
