"""Everything that is computed from a finished label map: statistics, adjacency, polygons, pictures.

The functions accept any integer label map, whatever made it. Most of them first run-length encode
it (`runs`), so that their time hardly depends on the number of labels.
"""
