"""A whole assessment: its inputs, stages, checks and studies, and the document that records it."""
