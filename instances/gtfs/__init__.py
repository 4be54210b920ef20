"""From a GTFS feed and a zone table to a `transit-frequency` case."""
