"""Keeping a crash or a hang in the user's code to one replication."""
