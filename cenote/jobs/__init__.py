"""From what the user asked for to a checked job with its file open."""
