"""Two to four loops that interact: their pairing, their controller, and its verdict."""
