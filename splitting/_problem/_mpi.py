def is_distributed(K):
    return False


def distribute(*a): ...
