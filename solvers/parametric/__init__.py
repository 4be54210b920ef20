"""Small programs that are solved many times, for changing inputs."""
