"""The smallest simplex that holds a scene, straightened first if it is curved."""
