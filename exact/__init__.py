"""The tree, the verdict, and a package for each proof."""
