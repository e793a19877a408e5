"""The joint model of the parts' severities: one hazard curve for each, borrowing from one another."""
