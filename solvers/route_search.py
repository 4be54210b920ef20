def route_search(run):
    return None
