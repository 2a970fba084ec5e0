"""One round: its facts, the rules that close it, and what it waits for. Nothing here writes."""
