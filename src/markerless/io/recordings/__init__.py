"""Videos, image folders and bags, as streams of frame sets. `opening` is the way in."""
