"""The sums and maxima by which a point or a ray is judged."""
