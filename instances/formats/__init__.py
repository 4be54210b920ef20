"""TNTP, GMNS, OMX and GTFS."""
