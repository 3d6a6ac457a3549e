"""Printing results as the tables that the docs hold."""


def show(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    print(
        "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines),
        end="\n\n",
        flush=True,
    )
