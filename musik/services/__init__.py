"""What models are made of: `SimProcess` and its subclasses, and the event lists, rollback and saving behind them."""
