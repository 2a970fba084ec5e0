"""Calls a user's reward function. `FunctionBackend` and the queue worker share all of this."""
