"""Moved."""

from gpu_lsv.pricing.book import Book, book_of  # noqa: F401
