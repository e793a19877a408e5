"""The blend: one severity averaged from many, with weights that move smoothly with the losses."""
