"""How sure the capital is."""
