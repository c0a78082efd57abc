"""Writers of label maps and pictures. All of them write atomically."""
