"""The door: `Study`, and the settings that make or amend one."""
