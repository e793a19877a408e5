"""The home folder: where things live in it, and its inbox."""
