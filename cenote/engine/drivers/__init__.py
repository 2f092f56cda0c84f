"""The loops that take a session's runs through their evaluations."""
