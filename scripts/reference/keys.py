def blocks() -> dict[str, str]:
    return {}
