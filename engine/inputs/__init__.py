"""Prices and dates: how they are held, checked and laid out for the loop."""
