"""What a user chooses: when to trade, what it costs, and the money paid in and out."""
