def calibrated(case, formulate, progress):
    return case
