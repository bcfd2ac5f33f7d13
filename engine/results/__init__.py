"""What a run returns: its tables, figures and notes."""
