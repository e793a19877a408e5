"""Losses by quarter under stress, reverse stress and limits, all from the model of the bank."""
