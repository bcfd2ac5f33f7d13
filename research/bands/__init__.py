"""The cost of a rebalancing rule against its drift, and the rule that balances them."""
