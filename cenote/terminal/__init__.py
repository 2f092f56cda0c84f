"""What the commands need: reading arguments; help, streams and exit codes."""
