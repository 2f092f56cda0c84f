"""The places where evaluations run side by side. Start at `backend.py`."""
