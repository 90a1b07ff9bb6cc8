"""The commands: parse, call, print. Each imports the numerics only when it runs."""
