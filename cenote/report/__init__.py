"""Text, JSON, CSV, figures and pages, for any kind of job."""
