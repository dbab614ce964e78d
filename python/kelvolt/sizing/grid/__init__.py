"""The study of a low-carbon grid."""
