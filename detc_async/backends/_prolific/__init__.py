"""Keeps a Prolific study's places in step with the rounds, for `detc serve`."""
