"""The priors: their standardised coordinates, the defaults and the user's own."""
