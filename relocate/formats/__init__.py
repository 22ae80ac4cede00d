"""File formats. `detect` lists those of bulletins and stations; the modules beside it read the side files."""
