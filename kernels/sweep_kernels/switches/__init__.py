"""What the trace of a model shows of its switches, and of its periods in time and in angles."""
