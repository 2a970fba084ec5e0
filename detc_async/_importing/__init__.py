"""Turns other tools' files, and a program's values, into replies, and records them."""
