"""From a call to a result: planning, scheduling and collecting the work."""
