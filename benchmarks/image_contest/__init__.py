"""Images with edges and counts, as bayesinv and its peers each declare them."""
