"""Plain data: networks, demand, delay curves and each problem's inputs."""
