"""Strategies side by side, with intervals that say how much of a difference is luck."""
