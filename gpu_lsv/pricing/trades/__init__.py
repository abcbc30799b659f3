"""Booked trades: their dates and past fixings, turned into payoffs in years from today."""
