"""Text, JSON, CSV and figures, for any kind of job."""
