"""The release that this is. Each job file records it."""

VERSION = "0.3.0"
