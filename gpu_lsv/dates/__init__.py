"""Dates, calendars and schedules."""
