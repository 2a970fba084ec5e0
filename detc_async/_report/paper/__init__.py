"""A study as a paper needs it: a table, a figure and a paragraph on the methods."""
