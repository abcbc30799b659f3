"""Threads and vectors."""
