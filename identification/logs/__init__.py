"""A file as people save it, read onto one even time grid."""
