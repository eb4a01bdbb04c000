"""The posterior and the MAP of a large field seen through linear maps, without a matrix."""
