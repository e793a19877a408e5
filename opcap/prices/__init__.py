"""Reading price indices and exchange rates."""
