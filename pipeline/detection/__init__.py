"""Finding a star's signals: propose them generously, and judge each in the star's one model."""
