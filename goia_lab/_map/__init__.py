"""Maps of where in the area UEs are served, fail or are badly located."""
