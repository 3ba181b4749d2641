"""From a place's data to a fit."""
