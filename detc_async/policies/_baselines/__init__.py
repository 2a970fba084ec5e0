"""The rivals that the paper's algorithms and `detc-auto` are measured against."""
