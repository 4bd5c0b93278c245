# A map's cells, points or triangles, which a scenario's text in the same message refers to.

uint8[] data
