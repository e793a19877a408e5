"""Looking forward: scenarios, external losses, controls, insurance, a shifted rate, and what-if."""
