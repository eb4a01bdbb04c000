"""Linear algebra: covariances, differences, linear maps and Gaussian conditioning."""
