"""The shell commands: small programs that read standard input and write standard output."""

COMMANDS = ("score", "label", "sample", "arpa", "pack", "add", "check")
"""Each is a module here with a function `main(arguments)`."""
