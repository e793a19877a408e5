"""Loss extracts, price indices and exchange rates, and the book of events made from them."""
