"""GeoTIFF pixels and metadata."""
