"""Forcing from data: reads records as people keep them, and drives a model with them."""
