"""Plain data: networks, demand, delay curves and each problem's inputs."""

import lazy_loader

__getattr__ = lazy_loader.attach(__name__, ["equity"])[0]
