"""From the front end to a first F0 contour and its voicing (section 3.2)."""
