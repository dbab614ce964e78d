"""Independent programs and models that the product is compared with."""
