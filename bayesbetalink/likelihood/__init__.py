"""ℓ, its score and its information, from arrays. Nothing here knows pandas or a link by name."""
