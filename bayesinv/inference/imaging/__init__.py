"""Large fields seen through a linear map: their posterior and their MAP, with no matrix factored."""
