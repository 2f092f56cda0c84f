"""What the commands need: reading arguments; streams, exit codes and progress."""
